namespace Zbo;

/// <summary>What a problem's black box replies with, and how that becomes the rows that the core is told.</summary>
internal sealed class Replies
{
    private readonly BilevelProblem problem;
    private readonly Dictionary<(Level Level, bool IsEquality), KnownConstraints[]> known;

    public Replies(BilevelProblem problem)
    {
        this.problem = problem;
        known = Kinds.ToDictionary(kind => kind, kind => problem.KnownConstraints.Where(one => (one.Level, one.IsEquality) == kind).ToArray());
        Layout = Core.LayoutModule.plain;
        foreach (var level in new[] { Level.Upper, Level.Lower })
        {
            var given = problem.ConstraintsOf(level) ?? throw new ArgumentNullException($"{level}Constraints");
            if (given.Inequalities < 0 || given.Equalities < 0 || (given.Names is { } names && names.Count != given.Count))
            {
                throw new ArgumentException($"{level}Constraints must have counts that are not negative, and no names or one for each constraint.");
            }

            Layout = Core.LayoutModule.withConstraints(
                CoreAdapter.ToCore(level), given.Inequalities + Limits(level, false).Count(), given.Equalities + Limits(level, true).Count(), Layout);
        }

        Layout = problem.Follower == FollowerKind.Cost ? Layout : Core.LayoutModule.withSolver(problem.StartY.Count, problem.Follower == FollowerKind.Both, Layout);
        Layout = problem.IsWorstCase ? Core.LayoutModule.worstCase(Layout) : Layout;
        Layout = problem.Ties == TieRule.Pessimistic ? Core.LayoutModule.pessimistic(CoreAdapter.Option(problem.TieTolerance), Layout)
            : problem.TieTolerance is null ? Layout
            : throw new ArgumentException("A tolerance for ties needs pessimistic ties.");
        IsPlain = !Core.LayoutModule.hasConstraints(Layout) && !Core.LayoutModule.hasSolver(Layout);
    }

    public Core.Layout Layout { get; }

    /// <summary>The core is told costs alone.</summary>
    public bool IsPlain { get; }

    private static (Level, bool)[] Kinds => [(Level.Upper, false), (Level.Upper, true), (Level.Lower, false), (Level.Lower, true)];

    /// <summary>The reply, if it has the right length. One number that is not finite is a failure at any level.</summary>
    public static double[] Checked(BilevelProblem problem, Level level, IEnumerable<double>? reply)
    {
        double[] numbers = [.. reply ?? []];
        if (numbers.Length == problem.ReplyLength(level) || numbers is [var only] && !double.IsFinite(only))
        {
            return numbers;
        }

        if (level == Level.Respond)
        {
            throw new ArgumentException($"The follower's solver must answer with {Plural.Of(problem.StartY.Count, "number")}, but [{Summary.Vector(numbers, null)}] has {numbers.Length}.");
        }

        var given = problem.ConstraintsOf(level);
        throw new ArgumentException(
            $"A reply of the {level.ToString().ToLowerInvariant()} level must have {Plural.Of(problem.ReplyLength(level), "number")} (the cost, {given.Inequalities} inequalities "
            + $"and {given.Equalities} equalities), but [{Summary.Vector(numbers, null)}] has {numbers.Length}.");
    }

    public double[] Checked(Level level, IEnumerable<double>? reply) => Checked(problem, level, reply);

    /// <summary>The replies to a batch as rows, each with the known constraints after the black box's own of their kind.</summary>
    public double[] Rows(Core.Batch batch, Func<int, double[]> replyAt)
    {
        var (width, reader) = (Core.LayoutModule.width(batch, Layout), batch.Reader.Invoke(null!));
        var rows = new double[batch.Count * width];
        for (var place = 0; place < batch.Count; place++)
        {
            var (point, reply) = (reader.Invoke(place), replyAt(place));
            var level = CoreAdapter.FromCore(point.Level);
            IEnumerable<double> Known(bool isEquality) => known[(level, isEquality)].SelectMany(one => one.Excesses(point.X, point.Y));
            var split = 1 + problem.ConstraintsOf(level).Inequalities;
            double[] row = !reply.All(double.IsFinite) ? [FailureIn(reply)]
                : level == Level.Respond ? reply
                : [.. reply[..split], .. Known(false), .. reply[split..], .. Known(true)];
            row.CopyTo(rows, place * width);
        }

        return rows;
    }

    /// <summary>The one value that stands for a failed reply. It still tells a call that was lost, or that ruled its x out, from any other.</summary>
    public static double FailureIn(IEnumerable<double> reply) => reply.FirstOrDefault(value => Core.Ledger.isLost(value) || Core.Ledger.isRuledOut(value), double.NaN);

    public ConstraintResult Describe(Core.ConstraintFound found)
    {
        var level = CoreAdapter.FromCore(found.Level);
        var given = problem.ConstraintsOf(level);
        var (first, count) = found.IsEquality ? (given.Inequalities, given.Equalities) : (0, given.Inequalities);
        var limit = found.Index < count ? new Limit(0, false, given.Names?[first + found.Index]) : Limits(level, found.IsEquality).ElementAt(found.Index - count);
        return new()
        {
            Name = limit.Name ?? Unnamed(level, found.IsEquality, found.Index),
            Level = level,
            Index = found.Index,
            IsEquality = found.IsEquality,
            Value = limit.Quantity(found.Value),
            Limit = limit.Value,
            IsAtLeast = limit.IsAtLeast,
            StandardError = found.StandardError?.Value,
            IsActive = found.IsActive,
            Violation = found.Violation,
            WorstY = found.WorstY?.Value.AsReadOnly(),
            Multiplier = found.Multiplier?.Value,
        };
    }

    /// <summary>The names of the constraints that come with a level's cost, in the order of its replies.</summary>
    public static IEnumerable<string> Names(BilevelProblem problem, Level level)
    {
        var given = problem.ConstraintsOf(level);
        return Enumerable.Range(0, given.Count).Select(k => given.Names?[k] ?? Unnamed(level, k >= given.Inequalities, k < given.Inequalities ? k : k - given.Inequalities));
    }

    private static string Unnamed(Level level, bool isEquality, int index) => $"{level.ToString().ToLowerInvariant()} {(isEquality ? "equality" : "constraint")} {index}";

    private IEnumerable<Limit> Limits(Level level, bool isEquality) => known[(level, isEquality)].SelectMany(one => one.Limits);
}

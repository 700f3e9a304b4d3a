namespace Zbo;

/// <summary>What a problem's black box replies with, and how that becomes the rows that the core is told.</summary>
internal sealed class Replies
{
    private readonly BilevelProblem problem;
    private readonly Dictionary<(Level Level, bool IsEquality), KnownConstraint[]> known;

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
                CoreAdapter.ToCore(level), given.Inequalities + known[(level, false)].Length, given.Equalities + known[(level, true)].Length, Layout);
        }

        Layout = problem.Follower == FollowerKind.Cost ? Layout : Core.LayoutModule.withSolver(problem.StartY.Count, problem.Follower == FollowerKind.Both, Layout);
        Layout = problem.IsWorstCase ? Core.LayoutModule.worstCase(Layout) : Layout;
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
            throw new ArgumentException($"The follower's solver must answer with {problem.StartY.Count} numbers, but [{Summary.Vector(numbers, null)}] has {numbers.Length}.");
        }

        var given = problem.ConstraintsOf(level);
        throw new ArgumentException(
            $"A reply of the {level.ToString().ToLowerInvariant()} level must have {problem.ReplyLength(level)} numbers (the cost, {given.Inequalities} inequalities "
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
            IEnumerable<double> Known(bool isEquality) => known[(level, isEquality)].Select(one => one.Function(point.X, point.Y));
            var split = 1 + problem.ConstraintsOf(level).Inequalities;
            double[] row = !reply.All(double.IsFinite) ? [double.NaN]
                : level == Level.Respond ? reply
                : [.. reply[..split], .. Known(false), .. reply[split..], .. Known(true)];
            row.CopyTo(rows, place * width);
        }

        return rows;
    }

    public ConstraintResult Describe(Core.ConstraintFound found)
    {
        var level = CoreAdapter.FromCore(found.Level);
        var given = problem.ConstraintsOf(level);
        var (first, count) = found.IsEquality ? (given.Inequalities, given.Equalities) : (0, given.Inequalities);
        var name = found.Index < count ? given.Names?[first + found.Index] : known[(level, found.IsEquality)][found.Index - count].Name;
        return new()
        {
            Name = name ?? $"{level.ToString().ToLowerInvariant()} {(found.IsEquality ? "equality" : "constraint")} {found.Index}",
            Level = level,
            Index = found.Index,
            IsEquality = found.IsEquality,
            Value = found.Value,
            StandardError = found.StandardError?.Value,
            IsActive = found.IsActive,
            Violation = found.Violation,
            Multiplier = found.Multiplier?.Value,
        };
    }
}

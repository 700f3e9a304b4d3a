using Microsoft.FSharp.Core;

namespace Zbo;

/// <summary>Translates between the public types and the core's.</summary>
internal static class CoreAdapter
{
    private const int MostRanges = 200;

    public static FSharpOption<T>? Option<T>(T? value)
        where T : struct => value is { } some ? FSharpOption<T>.Some(some) : null;

    public static Evaluation Copy(Core.Point point) => new(FromCore(point.Level), [.. point.X], [.. point.Y], point.Seed);

    public static Level FromCore(Core.Level level) => level.IsUpper ? Level.Upper : level.IsLower ? Level.Lower : Level.Respond;

    public static Core.Level ToCore(Level level) => level == Level.Upper ? Core.Level.Upper : level == Level.Lower ? Core.Level.Lower : Core.Level.Respond;

    public static Core.Problem ToCore(BilevelProblem problem)
    {
        ArgumentNullException.ThrowIfNull(problem.XSet, nameof(problem.XSet));
        ArgumentNullException.ThrowIfNull(problem.YSet, nameof(problem.YSet));
        if (problem.YSet.Bounds is null && !problem.YSet.Region.IsEverywhere)
        {
            throw new ArgumentException("YSet must be a box, or everywhere.", nameof(problem.YSet));
        }

        CheckNames(problem.XNames, problem.StartX.Count, nameof(problem.XNames));
        CheckNames(problem.YNames, problem.StartY.Count, nameof(problem.YNames));
        var core = new Core.Problem(
            [.. problem.StartX],
            [.. problem.StartY],
            problem.SetOf(Level.Upper).Region,
            OptionModule.OfObj(problem.SetOf(Level.Lower).Bounds),
            OptionModule.OfObj(problem.XScale?.ToArray()),
            OptionModule.OfObj(problem.YScale?.ToArray()),
            ToCore(problem.UpperNoise),
            ToCore(problem.IsWorstCase ? problem.UpperNoise : problem.LowerNoise));
        Core.ProblemModule.check(core);
        var layout = new Replies(problem).Layout;
        Core.LayoutModule.check(core, problem.MaximiseLower ? Core.LayoutModule.maximising(Core.Level.Lower, layout) : layout);
        var variables = VariablesOf(problem, core);
        Core.VariablesModule.check(layout, core, variables);
        return Core.VariablesModule.constrained(problem.XLimits.IsEmpty ? [] : problem.VariablesOf(Level.Upper), problem.XLimits, core, variables);
    }

    public static Core.Variables VariablesOf(BilevelProblem problem, Core.Problem core)
    {
        // What a solver alone answers is data, whatever kinds were declared for it.
        var (ofY, integers) = problem.Follower == FollowerKind.Solver ? ([], null) : (problem.Declared.Y, problem.YInteger);
        return Core.VariablesModule.create(
            core, problem.Declared.X, [.. problem.XInteger ?? []], [.. problem.XLogarithmic ?? []], ofY, [.. integers ?? []], [.. problem.YLogarithmic ?? []]);
    }

    public static void CheckGlobal(BilevelProblem problem, Core.Problem core, Core.Layout layout)
    {
        string Name(Core.Level level, int index) => problem.NameOf(FromCore(level), index);
        Core.Global.check(FuncConvert.FromFunc<Core.Level, int, string>(Name), layout, core);
    }

    public static Optimum FromCore(Core.OptimumFound found) =>
        new() { X = found.X.AsReadOnly(), Y = found.Y.AsReadOnly(), UpperValue = found.UpperValue, Arrivals = found.Arrivals, IsConverged = found.IsConverged };

    public static Slice FromCore(Core.SliceFound found) =>
        new(found.Index, found.Positions, found.Means, [.. found.Edges.Select(edge => edge.Item1)], [.. found.Edges.Select(edge => edge.Item2)]);

    public static StopReason FromCore(Core.Stop stop) => stop.Tag switch
    {
        Core.Stop.Tags.Converged => StopReason.Converged,
        Core.Stop.Tags.EvaluationLimit => StopReason.EvaluationLimit,
        Core.Stop.Tags.IterationLimit => StopReason.IterationLimit,
        Core.Stop.Tags.Stalled => StopReason.Stalled,
        Core.Stop.Tags.Diverged => StopReason.Diverged,
        Core.Stop.Tags.Infeasible => StopReason.Infeasible,
        Core.Stop.Tags.TargetReached => StopReason.TargetReached,
        _ => StopReason.Failed,
    };

    public static Evaluation? FromCore(Core.Failure? failure) =>
        failure is null ? null : Copy(new Core.Point(failure.FailedLevel, failure.FailedX, failure.FailedY, failure.FailedSeed));

    /// <summary>The part of a result that the method's assessment gives.</summary>
    public static BilevelResult FromCore(Core.Assessment found, Core.Findings findings, IReadOnlyList<ConstraintResult> constraints, BilevelProblem problem) => new()
    {
        X = new Listed<double>(found.Answer.X),
        Y = new Listed<double>(found.Answer.Y),
        UpperValue = found.Answer.UpperValue,
        UpperCost = found.UpperCost?.Value,
        WorstTie = findings.WorstTie?.Value is { } tie ? new Tie { Y = tie.Y.AsReadOnly(), UpperValue = tie.UpperValue } : null,
        LowerValue = findings.LowerValue?.Value,
        UpperValueStandardError = found.StandardError?.Value,
        UpperValueMargin = found.Margin?.Value,
        Stationarity = found.Answer.Stationarity?.Value,
        Hypergradient = found.Hypergradient?.Value.AsReadOnly(),
        HypergradientStandardError = found.HypergradientError?.Value.AsReadOnly(),
        FollowerDistance = found.FollowerDistance?.Value,
        UpperNoise = FromCore(found.NoiseFound?.Value.Item1),
        LowerNoise = FromCore(found.NoiseFound?.Value.Item2),
        Warnings = [.. found.Warnings.Distinct().Select(warning => Summary.Describe(warning, constraints, [.. findings.IdleVariables.Select(i => problem.NameOf(Level.Upper, i))])),
            .. findings.Notices.Select(notice => notice.Sentence)],
        WarningCodes = [.. found.Warnings.Distinct().Select(warning => warning.Code), .. findings.Notices.Select(notice => notice.Code)],
        Checks = new Listed<CheckResult>([.. found.Checks.Select(FromCore)], Environment.NewLine),
        Optima = [.. findings.Optima.Select(FromCore)],
        WorstCases = [.. findings.WorstCases.Select(one => new WorstCase { Y = one.Y.AsReadOnly(), Value = one.Value, Weight = one.Weight?.Value })],
        Constraints = new Listed<ConstraintResult>([.. constraints], Environment.NewLine),
        ActiveBounds = [.. OnBounds(Level.Upper, found.Answer.X, problem, findings), .. OnBounds(Level.Lower, found.Answer.Y, problem, findings)],
        XRanges = WithKinds(Ranges(problem.StartX, problem.SetOf(Level.Upper).Bounds, problem.XLogarithmic), problem.Declared.X, found.Answer.X),
        BeyondJump = findings.BeyondJump?.Value.AsReadOnly(),
        Reused = findings.Reused,
        YRanges = Ranges(problem.StartY, problem.SetOf(Level.Lower).Bounds, problem.YLogarithmic),
        IsMaximised = problem.MaximiseUpper,
        IsLowerMaximised = problem.IsWorstCase ? !problem.MaximiseUpper : problem.MaximiseLower,
        Strategy = found.Strategy,
        RemainingGain = found.Parameters.FirstOrDefault(parameter => parameter.Item1 == Core.DescriptionModule.RemainingGain)?.Item2,
        Parameters = found.Parameters.Where(parameter => parameter.Item1 != Core.DescriptionModule.RemainingGain).ToDictionary(parameter => parameter.Item1, parameter => parameter.Item2),
        Name = problem.Name,
        XNames = problem.XNames,
        YNames = problem.YNames,
    };

    public static NoiseKind FromCore(Core.Noise noise) => Enum.GetValues<NoiseKind>().First(kind => ToCore(kind).Equals(noise));

    private static CheckResult FromCore(Core.CheckFound found) => found.Finding switch
    {
        Core.CheckFinding.Skipped skipped => new(found.Check, CheckFinding.Skipped, skipped.why),
        Core.CheckFinding.Refuted refuted => new(found.Check, CheckFinding.Refuted, refuted.why),
        _ => new(found.Check, CheckFinding.Passed, null),
    };

    private static NoiseEstimate? FromCore(Core.NoiseFound? noise) => noise is null ? null : new(FromCore(noise.Kind), noise.Size);

    private static Core.Noise ToCore(NoiseKind kind) => kind switch
    {
        NoiseKind.None => Core.Noise.Exact,
        NoiseKind.Seeded => Core.Noise.Seeded,
        NoiseKind.Fresh => Core.Noise.Fresh,
        NoiseKind.Rounded => Core.Noise.Rounded,
        _ => Core.Noise.Unknown,
    };

    private static IEnumerable<ActiveBound> OnBounds(Level level, double[] point, BilevelProblem problem, Core.Findings findings)
    {
        var prices = findings.BoundPrices.Where(price => FromCore(price.Item1) == level).ToDictionary(price => price.Item2, price => (double?)price.Item3);
        var declared = level == Level.Upper ? problem.Declared.X : [];
        var exists = declared.Length > 0 ? Core.VariableModule.existing(declared).Invoke(point) : null;
        return problem.SetOf(level).Bounds is not { } box
            ? []
            : Enumerable.Range(0, point.Length)
                .Where(i => (point[i] <= box.Min[i] || point[i] >= box.Max[i]) && (exists is null || (exists[i] && !declared[i].Takes.IsChoices)))
                .Select(i => new ActiveBound(level, i, point[i] > box.Min[i]) { Multiplier = prices.GetValueOrDefault(i) });
    }

    private static VariableRange[] Ranges(IReadOnlyList<double> start, Core.Box? box, IReadOnlyList<bool>? logarithmic)
    {
        static double? Finite(double? bound) => bound is { } value && double.IsFinite(value) ? value : null;
        return [.. start.Take(MostRanges).Select((value, i) => new VariableRange(value, Finite(box?.Min[i]), Finite(box?.Max[i])) { IsLogarithmic = logarithmic?.ElementAtOrDefault(i) ?? false })];
    }

    private static VariableRange[] WithKinds(VariableRange[] ranges, Core.Variable[] declared, double[] x) => declared.Length == 0
        ? ranges
        : [.. ranges.Zip(declared, Core.VariableModule.existing(declared).Invoke(x)).Select(one => one.First with
        {
            Choices = one.Second.Takes.IsChoices ? Core.VariableModule.words(one.Second).AsReadOnly() : null,
            IsListed = one.Second.Takes.IsListed,
            IsAbsent = !one.Third,
        })];

    private static void CheckNames(IReadOnlyList<string>? names, int size, string name)
    {
        if (names is not null && (names.Count != size || names.Any(entry => entry is null)))
        {
            throw new ArgumentException($"{name} must have one name for each of the {size} variables.", name);
        }
    }
}

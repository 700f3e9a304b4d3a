using System.Globalization;
using System.Text;

namespace Zbo;

/// <summary>Results in words.</summary>
internal static class Summary
{
    /// <summary>Kept out of the result, which does not depend on the number of workers.</summary>
    public const string IdleWorkers =
        "The solver is called for one x at a time, so most workers will stand idle. To use them, set BatchSize (--batch-size) to their number.";

    /// <summary>This many seeds meet an event in one scenario of five 19 times in 20.</summary>
    private const int FewSeeds = 14;

    private const int ShownEntries = 12, ShownOptima = 5;

    // A gap within the tolerance under noise leaves x off by about this share of the way that it has come.
    private const double WayShare = 0.02;

    public static string Of(BilevelResult result)
    {
        var text = Opening(result.Advice, result);
        void Line(string label, string? value) => Append(text, label, value);
        Line("hypergradient", result.Stationarity is { } length ? Number(length, 2) + " (projected length)" : null);
        Line("follower's error", result.FollowerDistance is { } distance ? Number(distance, 2) : null);
        Line("on a bound", result.ActiveBounds.Count == 0 ? null : List(result.ActiveBounds, bound => Plain(result.NameOf(bound.Level, bound.Index))));
        Line("constraints", result.Constraints.Count == 0 ? null : $"{result.Constraints.Count(one => one.IsActive)} of {result.Constraints.Count} active");
        foreach (var active in result.Constraints.Where(one => one.IsActive).OrderBy(one => one.IsEquality).Take(ShownEntries))
        {
            Line("", Constraint(active) + Price(active.Multiplier, result));
        }

        Line("worst cases", result.WorstCases.Count == 0 ? null : Count(result.WorstCases.Count));
        foreach (var one in result.WorstCases.Take(ShownEntries))
        {
            var weight = one.Weight is { } share ? $", weight {Estimate(result, share, 3)}" : "";
            Line("", $"{Number(one.Value, 7, ValueError(result))}{weight}, at {Vector(one.Y, result.YNames, i => Variable(result, Level.Lower, i, one.Y[i]))}");
        }

        Line("optima found", result.Optima.Count == 0 ? null : Count(result.Optima.Count));
        foreach (var one in result.Optima.Take(ShownOptima))
        {
            Line("", $"{Number(one.UpperValue, 7, ValueError(result))}, reached {(one.Arrivals == 1 ? "once" : $"{one.Arrivals} times")}{(one.IsConverged ? "" : ", unchecked")}, at {Leader(result, one.X)}");
        }

        foreach (var found in result.Checks.GroupBy(one => one.Finding).OrderBy(group => group.Key))
        {
            Line($"checks {found.Key.ToString().ToLowerInvariant()}", List([.. found], one => Plain(one.Name)));
        }

        Line("noise", result is { UpperNoise: { } upper, LowerNoise: { } lower } ? $"upper {Noise(upper)}, lower {Noise(lower)}" : null);
        Line("noise test", result.Parameters.GetValueOrDefault("SeedsTried") is > 0 and < FewSeeds and var seeds ? $"only {seeds} seeds, which can miss rare noise" : null);
        Line("evaluations", string.Create(
            CultureInfo.InvariantCulture,
            $"{result.Evaluations:N0} ({result.UpperEvaluations:N0} upper, {result.LowerEvaluations:N0} lower, {(result.Responses > 0 ? $"{Count(result.Responses)} solves, " : "")}{result.FailedEvaluations:N0} failed)"));
        Line("resumed", result.ResumedEvaluations > 0 ? string.Create(CultureInfo.InvariantCulture, $"{result.ResumedEvaluations:N0} of them came from the checkpoint") : null);
        Line("reused", result.Reused > 0 ? $"{Plural.Of(result.Reused, "earlier row")}, at no cost" : null);
        Line("method", result.Strategy is "" || result.Strategy == result.Method ? result.Method : $"{result.Method}, {result.Strategy}");
        return Closing(text, result);
    }

    /// <summary>The follower's answer to a given x, with every constraint.</summary>
    public static string OfPlan(string title, BilevelResult result)
    {
        var text = Opening(title + result.StopReason switch
        {
            StopReason.Infeasible when IsUnanswered(result) => ", to which the follower has no answer:",
            StopReason.Converged or StopReason.Infeasible => result.Constraints.Any(one => one.Violation > 0) ? ", which breaks a constraint:" : ":",
            _ => $", where no check confirms the follower's answer ({result.StopReason}):",
        }, result);
        Append(text, "hypergradient", result.Hypergradient is { } slopes ? Vector(slopes, result.XNames, i => Number(slopes[i], 4, result.HypergradientStandardError?[i])) : null);
        foreach (var (index, one) in result.Constraints.Index())
        {
            Append(text, index == 0 ? "constraints" : "", $"{Constraint(one)}: {State(one)}");
        }

        Append(text, "evaluations", Count(result.Evaluations));
        return Closing(text, result);
    }

    public static string Of(ConstraintResult one) => $"{Constraint(one)}: {State(one)}{Price(one.Multiplier, null)}";

    public static string State(ConstraintResult one) => one.Violation > 0 ? "broken" : one.IsEquality ? "equality" : one.IsActive ? "active" : "slack";

    public static string LimitOf(ConstraintResult one) => (one.IsEquality ? "exactly " : one.IsAtLeast ? "at least " : "at most ") + Number(one.Limit);

    /// <summary>A constraint's value. One that has a limit gets the digits that show how near it is.</summary>
    public static string ValueOf(ConstraintResult one) => Number(one.Value, one.Limit == 0 ? 3 : 7, one.StandardError);

    public static string Advice(StopReason reason, BilevelMethod method, Evaluation? failure, BilevelResult found, long? bindingResponses) => reason switch
    {
        _ when method is not AutoMethod && found.Checks.FirstOrDefault(one => one is { Name: "start", Finding: CheckFinding.Refuted }) is { Why: { } why } => why,
        StopReason.Running => "Still running: this is the answer so far.",
        StopReason.Converged when found.XRanges.Any(range => range.Choices is not null || range.IsListed) =>
            "Converged: every choice has been tried, and the search has stopped finding better points. Moving one variable to another choice or to its next value "
                + "is no better. That is no proof that it is the global optimum.",
        StopReason.Converged when found.Strategy == "integers" =>
            "Converged: no change of one integer by 1 is better, and the search has stopped finding better points. That is no proof that it is the global optimum.",
        StopReason.Converged when method is AutoMethod { IsGlobal: true } =>
            "Converged: the local checks support this answer, and new starts have stopped finding others. That is no proof that it is the global optimum.",
        StopReason.Converged when found.Strategy == "exchange" =>
            "Converged: the checks support this design, and a search of y's whole box found no worse case. That is no proof, and another start may find another design.",
        StopReason.EvaluationLimit when bindingResponses is { } most =>
            $"The limit of {Plural.Of(most, "response")} {(found.Responses < most ? $"ended the run after {Count(found.Responses)}, since the rest would not pay for another step" : "ran out")}. "
                + "Raise MaxResponses (--max-responses) to go further; with a checkpoint the run carries on.",
        StopReason.EvaluationLimit when found.Optima is [{ IsConverged: true }, ..] =>
            "The budget ran out before the search had tried all its starts. The local checks support this answer, the best so far. With a checkpoint and a higher limit the run carries on.",
        StopReason.Converged => "Converged: the checks support this answer. It is local, so another start may find another.",
        StopReason.EvaluationLimit => $"The budget ran out{(found.RemainingGain is { } gain ? $", with about {Number(gain, 1)} left to gain" : "")}. Raise the limit on evaluations to go further; with a checkpoint the run carries on.",
        StopReason.IterationLimit => "The iterations are done. Nothing checked that this is a minimum: give it more to go further.",
        StopReason.TargetReached => "The target is reached. Nothing checked that this is an optimum; with a checkpoint and no target the run carries on.",
        StopReason.TimeLimit => "The time ran out. Raise the limit to go further; with a checkpoint the run carries on.",
        StopReason.Cancelled => "Interrupted: this is the answer so far. With a checkpoint the run carries on.",
        StopReason.Stalled => "Stalled: no step helps, but the checks do not confirm a minimum. See any warning; a kink or a jump in a cost also does this.",
        StopReason.Diverged when method is AutoMethod => "Diverged: a cost seems to fall without limit. Check the signs of the costs, or add bounds.",
        StopReason.Diverged => $"Diverged: the iterates ran off. {found.Checks.FirstOrDefault(one => one.Finding == CheckFinding.Refuted)?.Why ?? "Shorten the steps."}",
        StopReason.Infeasible when IsUnanswered(found) => "The follower has no answer at any x that was tried. Try another start, or a larger budget if that ran out.",
        StopReason.Infeasible => $"No feasible point found. The worst constraint is {Worst(found.Constraints)}. Check its sign: an inequality holds at 0 or below. "
            + (method is AutoMethod { IsGlobal: true } ? "Try a larger budget if that ran out." : "The search is local, so try another start, or a larger budget if that ran out."),
        _ when failure is { Level: Level.Respond } => $"The follower's solver failed, last with seed {failure.Seed} at x = [{Vector(failure.X, null)}]. Its answer must be finite, and within the bounds of y.",
        _ when failure is null => "The run failed. This is the answer so far.",
        _ => $"The black box failed, last on the {(failure.Level == Level.Upper ? "upper" : "lower")} level with seed {failure.Seed} at "
            + $"x = [{Vector(failure.X, null)}], y = [{Vector(failure.Y, null)}]. Make it give a finite number there, or add bounds.",
    };

    public static string Unreplayed(StopReason reason) =>
        (reason == StopReason.TimeLimit ? "The time ran out" : "Interrupted") + " while the checkpoint was being replayed. This is its stored answer, and the file is as it was.";

    /// <summary>A warning's sentence, with the names that only the facade knows.</summary>
    public static string Describe(Core.Warning warning, IReadOnlyList<ConstraintResult> constraints, IReadOnlyList<string> idle) => warning switch
    {
        { IsLeaderFlat: true } when idle.Count > 0 =>
            $"The leader's cost is flat in {List(idle, Plain)}: changing {(idle.Count == 1 ? "it" : "one of them")} near the answer has no effect, so other values are as good.",
        { IsInfeasible: true } => $"The answer breaks a constraint: {Worst(constraints)}.",
        _ => warning.Sentence,
    };

    /// <summary>The error that limits the digits of the leader's value: its interval, or failing that the noise of one evaluation.</summary>
    public static double ValueError(BilevelResult result) => result.UpperValueMargin ?? result.UpperNoise?.Size ?? 0;

    /// <summary>A variable, to the digits that random noise leaves it: three, or more where its error is far below its size. A choice is its word.</summary>
    public static string Variable(BilevelResult result, Level level, int index, double value)
    {
        if (level == Level.Upper && result.XRanges.ElementAtOrDefault(index) is { } range && (range.Choices is not null || range.IsListed))
        {
            return range.Choices?[(int)value] ?? Number(value, 15);
        }

        var visited = result.History.Where(point => index < point.X.Count).Select(point => point.X[index]).DefaultIfEmpty(value).ToList();
        var error = level == Level.Upper ? WayShare * (visited.Max() - visited.Min()) : result.FollowerDistance;
        return Core.Digits.variable(6, PrintedError(result, value, error), value);
    }

    /// <summary>The same for any other figure.</summary>
    public static string Estimate(BilevelResult result, double value, int digits) => Number(value, digits, PrintedError(result, value, null));

    public static string Number(double value, int digits = 7, double? error = null) => Core.Digits.show(digits, error ?? 0, value);

    public static string Duration(TimeSpan time) => time switch
    {
        { TotalSeconds: < 99.5 } => $"{Number(time.TotalSeconds, 2)} s",
        { TotalMinutes: < 99.5 } => $"{Number(time.TotalMinutes, 2)} min",
        { TotalHours: < 48 } => string.Create(CultureInfo.InvariantCulture, $"{time.TotalHours:F1} h"),
        _ => $"{Count((long)Math.Round(time.TotalDays))} days",
    };

    private static bool IsUnanswered(BilevelResult result) => result is { UpperCost: null, UpperValue: double.NaN, Constraints: [] };

    private static double PrintedError(BilevelResult result, double value, double? error) =>
        new[] { result.UpperNoise, result.LowerNoise }.Any(noise => noise?.Kind is NoiseKind.Seeded or NoiseKind.Fresh) ? Math.Min(error ?? double.PositiveInfinity, Math.Abs(value) / 10) : 0;

    /// <summary>An x, without the variables that do not exist at the answer.</summary>
    private static string Leader(BilevelResult result, IReadOnlyList<double> x)
    {
        int[] shown = [.. Enumerable.Range(0, x.Count).Where(result.Exists)];
        return List(shown, i => (result.XNames is null ? "" : Plain(result.XNames[i]) + " = ") + Plain(Variable(result, Level.Upper, i, x[i])));
    }

    private static StringBuilder Opening(string title, BilevelResult result)
    {
        var text = new StringBuilder().AppendLine(title);
        var value = double.IsNaN(result.UpperValue) ? "not measured" : Number(result.UpperValue, 7, ValueError(result));
        Append(text, "upper value", value + (result.UpperValueMargin is > 0 and var margin ? $" +/- {Number(margin, 2)} (95%)" : "") + (result.IsMaximised ? ", maximised" : ""));
        Append(text, "cost at this y", double.IsNaN(result.UpperValue) && result.UpperCost is { } cost ? $"{Number(cost, 7, ValueError(result))}, where the follower has not been solved" : null);
        Append(text, "x", Leader(result, result.X));
        Append(text, "y", Vector(result.Y, result.YNames, i => Variable(result, Level.Lower, i, result.Y[i])));
        var isLocal = result.Responses == 0 && result.Checks.Any(one => one is { Name: "follower-box", Finding: CheckFinding.Skipped });
        Append(text, "", isLocal ? "The follower's answer is local: a better y may lie elsewhere." : null);
        Append(text, "worst tie", result.WorstTie is { } tie ? $"{Number(tie.UpperValue)}, at {Vector(tie.Y, result.YNames)}" : null);
        Append(text, "jump", result.BeyondJump is { } beyond ? $"within {Number(beyond.Zip(result.X, (far, near) => Math.Abs(far - near)).Max(), 2)} of x" : null);
        return text;
    }

    private static string Closing(StringBuilder text, BilevelResult result) =>
        text.AppendJoin("", result.Warnings.Select(warning => $"Warning: {warning}{Environment.NewLine}")).ToString().TrimEnd();

    private static void Append(StringBuilder text, string label, string? value)
    {
        if (value is not null)
        {
            text.Append("  ").Append(label.PadRight(18)).AppendLine(value);
        }
    }

    private static string Constraint(ConstraintResult one) =>
        $"{Plain(one.Name)} = {ValueOf(one)}" + (one.StandardError is { } error ? $" (standard error {Number(error, 2)})" : "")
        + (one.IsAtLeast || one.Limit != 0 ? $", {LimitOf(one)}" : "") + (one.WorstY is { } y ? $", at its worst y = [{Vector(y, null)}]" : "");

    private static string Price(double? multiplier, BilevelResult? result) =>
        multiplier is { } price ? $", multiplier {(result is null ? Number(price, 5) : Estimate(result, price, 5))}" : "";

    private static string Worst(IReadOnlyList<ConstraintResult> constraints) =>
        constraints.MaxBy(one => one.Violation) is { Violation: > 0 } worst ? Constraint(worst) : "the set that x must lie in";

    private static string Noise(NoiseEstimate noise) =>
        noise.Kind == NoiseKind.None ? "none" : $"{noise.Kind.ToString().ToLowerInvariant()} ({Number(noise.Size, 2)})";

    private static string Count(long count) => count.ToString("N0", CultureInfo.InvariantCulture);

    public static string Vector(IReadOnlyList<double> values, IReadOnlyList<string>? names, Func<int, string>? show = null) =>
        List([.. Enumerable.Range(0, values.Count)], i => (names is null ? "" : Plain(names[i]) + " = ") + (show?.Invoke(i) ?? Number(values[i], 6)));

    public static string List<T>(IReadOnlyList<T> items, Func<T, string> show) =>
        string.Join(", ", items.Take(ShownEntries).Select(show)) + (items.Count > ShownEntries ? $", ... ({items.Count} in all)" : "");

    /// <summary>A user's text, cut to a length, with nothing in it that could steer a terminal.</summary>
    public static string Plain(string text, int longest) =>
        string.Concat(text.Take(longest).Select(c => c == '\t' ? ' ' : char.IsControl(c) ? '?' : c)) + (text.Length > longest ? "..." : "");

    private static string Plain(string name) => Plain(name, int.MaxValue);
}

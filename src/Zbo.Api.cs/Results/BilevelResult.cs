using System.Text.Json;
using System.Text.Json.Serialization;
using Microsoft.FSharp.Core;

namespace Zbo;

/// <summary>An answer, and what is known of its quality. What the method did not measure is null.</summary>
[JsonNumberHandling(StoredJson.AnyNumber)]
[StructuredFormatDisplay("{Shown}")]
public sealed record BilevelResult
{
    /// <summary>The leader's choice.</summary>
    public required IReadOnlyList<double> X { get; init; }

    /// <summary>Where x has names, each variable that exists at the answer: a choice as its word, and any other as a number.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public IReadOnlyDictionary<string, object>? Named => XNames?.Distinct().Count() == X.Count
        ? Enumerable.Range(0, X.Count).Where(Exists).ToDictionary(i => XNames[i], i => XRanges.ElementAtOrDefault(i)?.Choices?[(int)X[i]] ?? (object)X[i])
        : null;

    /// <summary>The follower's answer to it.</summary>
    public required IReadOnlyList<double> Y { get; init; }

    /// <summary>ψ at the answer. NaN, and null in JSON, if the follower has not been solved there.</summary>
    public double UpperValue { get; init; }

    /// <summary>The leader's cost at <see cref="X"/> and <see cref="Y"/>, where it was measured. It is ψ only if Y is the follower's answer.</summary>
    public double? UpperCost { get; init; }

    /// <summary>If the follower has other answers that are as good for it, and worse for the leader: the worst of those.</summary>
    public Tie? WorstTie { get; init; }

    /// <summary>With integers in y or pessimistic ties: the nearest x that was tried, if one lies close, at which the follower's answer has jumped or it has none.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public IReadOnlyList<double>? BeyondJump { get; init; }

    /// <summary>The follower's cost at the answer, where it was measured; a mean, if it is noisy.</summary>
    public double? LowerValue { get; init; }

    /// <summary>Why the run ended.</summary>
    public StopReason StopReason { get; init; }

    /// <summary>The stop reason in words, with what to do next.</summary>
    public string Advice { get; init; } = "";

    /// <summary>All evaluations.</summary>
    public long Evaluations => UpperEvaluations + LowerEvaluations + Responses;

    /// <summary>The evaluations of the leader's cost.</summary>
    public long UpperEvaluations { get; init; }

    /// <summary>The evaluations of the follower's cost.</summary>
    public long LowerEvaluations { get; init; }

    /// <summary>The calls of the follower's own solver.</summary>
    public long Responses { get; init; }

    /// <summary>How many of the evaluations gave no finite number.</summary>
    public long FailedEvaluations { get; init; }

    /// <summary>How many rows of <see cref="SolveOptions.Reuse"/> the run took as made. They are not among the evaluations.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    public int Reused { get; init; }

    /// <summary>The outer iterations.</summary>
    public int Iterations { get; init; }

    /// <summary>The standard error of <see cref="UpperValue"/>.</summary>
    public double? UpperValueStandardError { get; init; }

    /// <summary>Half the width of the 95% interval around <see cref="UpperValue"/>. It includes the follower's error, and is null where that is not known.</summary>
    public double? UpperValueMargin { get; init; }

    /// <summary>About how much further ψ can fall near the answer, where Auto could estimate that.</summary>
    public double? RemainingGain { get; init; }

    /// <summary>The length of the projected hypergradient at the answer, which is zero at a stationary point.</summary>
    public double? Stationarity { get; init; }

    /// <summary>∇ψ at the answer, if it was measured there.</summary>
    public IReadOnlyList<double>? Hypergradient { get; init; }

    /// <summary>The standard error of each entry of <see cref="Hypergradient"/>, where there is noise.</summary>
    public IReadOnlyList<double>? HypergradientStandardError { get; init; }

    /// <summary>The estimated distance from <see cref="Y"/> to the follower's optimum.</summary>
    public double? FollowerDistance { get; init; }

    /// <summary>The noise found in the leader's cost.</summary>
    public NoiseEstimate? UpperNoise { get; init; }

    /// <summary>The noise found in the follower's cost.</summary>
    public NoiseEstimate? LowerNoise { get; init; }

    /// <summary>Reasons to distrust the answer, and trouble met on the way.</summary>
    public IReadOnlyList<string> Warnings { get; init; } = [];

    /// <summary>For each of <see cref="Warnings"/>, a name that no release changes, such as "follower-kinked". A result stored before 0.3.0 has none.</summary>
    public IReadOnlyList<string> WarningCodes { get => field ?? []; init; }

    /// <summary>What <see cref="StopReason"/> rests on. Auto has converged only if none is refuted. The paper's methods check the follower and the start alone, and a result stored before 0.4.0 has none.</summary>
    public IReadOnlyList<CheckResult> Checks { get => field ?? []; init; }

    /// <summary>The latest evaluation that failed.</summary>
    public Evaluation? LastFailure { get; init; }

    /// <summary>The variables that ended on a bound.</summary>
    public IReadOnlyList<ActiveBound> ActiveBounds { get; init; } = [];

    /// <summary>The leader's constraints and then the follower's, each with the inequalities first.</summary>
    public IReadOnlyList<ConstraintResult> Constraints { get => field ?? []; init; }

    /// <summary>The distinct optima that a global search has found, best first and 20 at most. The first is the answer.</summary>
    public IReadOnlyList<Optimum> Optima { get => field ?? []; init; }

    /// <summary>In a worst-case problem, the peaks in y that are highest at the answer, the weightiest first.</summary>
    public IReadOnlyList<WorstCase> WorstCases { get => field ?? []; init; }

    /// <summary>Where ψ was modelled from its values, the model along each variable that matters.</summary>
    public IReadOnlyList<Slice> Slices { get => field ?? []; init; }

    /// <summary>The start and the bounds of x's entries, of the first 200 at most. A result stored before 0.3.0 has none.</summary>
    public IReadOnlyList<VariableRange> XRanges { get => field ?? []; init; }

    /// <summary>The same for y.</summary>
    public IReadOnlyList<VariableRange> YRanges { get => field ?? []; init; }

    /// <summary>auto, penalty, hessian, or the name of a method of your own.</summary>
    public string Method { get; init; } = "";

    /// <summary>The strategy that the method ended with.</summary>
    public string Strategy { get; init; } = "";

    /// <summary>The parameters that were given or chosen.</summary>
    public IReadOnlyDictionary<string, double> Parameters { get; init; } = new Dictionary<string, double>();

    /// <summary>Whether the leader's value was to be as high as possible.</summary>
    public bool IsMaximised { get; init; }

    /// <summary>Whether the follower's was.</summary>
    public bool IsLowerMaximised { get; init; }

    /// <summary>The run's seed.</summary>
    public int Seed { get; init; }

    /// <summary>The run's budget.</summary>
    public long MaxEvaluations { get; init; }

    /// <summary>The problem's name, if it has one.</summary>
    public string? Name { get; init; }

    /// <summary>How many of the evaluations came from a checkpoint. Not part of <see cref="ToJson"/>, which equals an unbroken run's.</summary>
    [JsonIgnore]
    public long ResumedEvaluations { get; init; }

    /// <summary>The time that the run has taken, before a resume too. Not part of <see cref="ToJson"/>, and null if a release before 0.3.0 began the run.</summary>
    [JsonIgnore]
    public TimeSpan? Elapsed { get; init; }

    /// <summary>The names of x's entries, if the problem has them.</summary>
    public IReadOnlyList<string>? XNames { get; init; }

    /// <summary>The names of y's entries, if the problem has them.</summary>
    public IReadOnlyList<string>? YNames { get; init; }

    /// <summary>The iterations, thinned to one for each 1% more evaluations. Not part of <see cref="ToJson"/>.</summary>
    [JsonIgnore]
    public IReadOnlyList<HistoryPoint> History { get; init; } = [];

    // F# Interactive would print every property after the summary.
    private string Shown => ToString();

    /// <summary>The entry of x or of y that has this name.</summary>
    /// <exception cref="KeyNotFoundException">No variable that exists at the answer has the name, or several do.</exception>
    public double this[string name] => Only("variable", name, [.. Entries(Level.Upper).Where((_, i) => Exists(i)), .. Entries(Level.Lower)]);

    /// <summary>Reads what <see cref="ToJson"/> or <see cref="JsonSerializer"/> wrote.</summary>
    /// <exception cref="JsonException">The text is no result.</exception>
    public static BilevelResult FromJson(string json) =>
        JsonSerializer.Deserialize(json, StoredJson.Default.BilevelResult) is { X: not null, Y: not null } read
            ? read with
            {
                Advice = read.Advice ?? "",
                Warnings = read.Warnings ?? [],
                ActiveBounds = read.ActiveBounds ?? [],
                Method = read.Method ?? "",
                Strategy = read.Strategy ?? "",
                Parameters = read.Parameters ?? new Dictionary<string, double>(),
                History = [],
            }
            : throw new JsonException("The text holds no result.");

    /// <summary>The word of the choice that has this name.</summary>
    /// <exception cref="KeyNotFoundException">No choice that exists at the answer has the name.</exception>
    public string Choice(string name) => Only("choice", name, [.. Named?.Where(one => one.Value is string).Select(one => (one.Key, (string)one.Value)) ?? []]);

    /// <summary>The constraint that has this name.</summary>
    /// <exception cref="KeyNotFoundException">No constraint has the name, or several do.</exception>
    public ConstraintResult Constraint(string name) => Only("constraint", name, [.. Constraints.Select(one => (one.Name, one))]);

    /// <summary>The name of a variable: the problem's, or x[i] or y[i].</summary>
    public string NameOf(Level level, int index) => level == Level.Upper ? XNames?[index] ?? $"x[{index}]" : YNames?[index] ?? $"y[{index}]";

    /// <summary>The result as one line of JSON, with null for a number that is not finite.</summary>
    public string ToJson() => JsonSerializer.Serialize(this, StoredJson.Default.BilevelResult);

    /// <summary>A summary for a person.</summary>
    public override string ToString() => Summary.Of(this);

    internal bool Exists(int index) => XRanges.ElementAtOrDefault(index)?.IsAbsent != true;

    private static T Only<T>(string kind, string name, List<(string Name, T Item)> all) => all.FindAll(one => one.Name == name) switch
    {
        [var only] => only.Item,
        [] => throw new KeyNotFoundException($"No {kind} is named '{name}'. The names are: {Summary.List(all, one => one.Name)}."),
        var several => throw new KeyNotFoundException($"{several.Count} {kind}s are named '{name}'."),
    };

    private IEnumerable<(string Name, double Item)> Entries(Level level) => (level == Level.Upper ? X : Y).Select((value, i) => (NameOf(level, i), value));
}

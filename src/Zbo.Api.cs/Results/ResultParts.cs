using System.Text.Json.Serialization;

namespace Zbo;

/// <summary>Why a run ended.</summary>
public enum StopReason
{
    /// <summary>It has not: this is the answer so far.</summary>
    Running,

    /// <summary>A check supports the answer as a local minimum.</summary>
    Converged,

    /// <summary>The budget cannot pay for the next batch.</summary>
    EvaluationLimit,

    /// <summary>The method made the iterations that it was given.</summary>
    IterationLimit,

    /// <summary>The time ran out.</summary>
    TimeLimit,

    /// <summary>The caller cancelled.</summary>
    Cancelled,

    /// <summary>No step helps, and no check supports the answer.</summary>
    Stalled,

    /// <summary>The iterates ran off. The answer is the last before that, and is not to be trusted.</summary>
    Diverged,

    /// <summary>The black box failed at the start, or many times in a row.</summary>
    Failed,

    /// <summary>No point was found that meets the constraints. The answer is the nearest to that.</summary>
    Infeasible,

    /// <summary>ψ is known to be as good as <see cref="SolveOptions.Target"/>.</summary>
    TargetReached,
}

/// <summary>One constraint at the answer.</summary>
[JsonNumberHandling(StoredJson.AnyNumber)]
public sealed record ConstraintResult
{
    /// <summary>The name that it was given, or one such as "lower constraint 0".</summary>
    public required string Name { get; init; }

    /// <summary>Whose constraint it is.</summary>
    public Level Level { get; init; }

    /// <summary>Its place among the level's inequalities, or among its equalities. Those of the black box come first.</summary>
    public int Index { get; init; }

    /// <summary>Whether it holds at its limit alone.</summary>
    public bool IsEquality { get; init; }

    /// <summary>Its value, as the caller's function gives it; the mean of fresh samples, if it is noisy.</summary>
    public double Value { get; init; }

    /// <summary>What the value is held to: 0, unless the constraint was given a limit.</summary>
    public double Limit { get; init; }

    /// <summary>Whether the value must be at least the limit, and not at most.</summary>
    public bool IsAtLeast { get; init; }

    /// <summary>The standard error of a noisy value.</summary>
    public double? StandardError { get; init; }

    /// <summary>Whether it is at its limit, or beyond.</summary>
    public bool IsActive { get; init; }

    /// <summary>By how much it is broken, in its own units. 0 if it holds.</summary>
    public double Violation { get; init; }

    /// <summary>In a worst-case problem, the y at which it comes nearest to being broken, if it depends on y. <see cref="Value"/> is read there.</summary>
    public IReadOnlyList<double>? WorstY { get; init; }
    /// <summary>The shadow price: how much its level's optimum improves for each unit by which the limit is raised, or an at-least limit lowered.</summary>
    public double? Multiplier { get; init; }

    /// <summary>One line for a person.</summary>
    public override string ToString() => Summary.Of(this);
}

/// <summary>A pair that a global search has found. No better answer of the follower has refuted its y.</summary>
[JsonNumberHandling(StoredJson.AnyNumber)]
public sealed record Optimum
{
    /// <summary>The leader's choice.</summary>
    public required IReadOnlyList<double> X { get; init; }

    /// <summary>The follower's answer to it.</summary>
    public required IReadOnlyList<double> Y { get; init; }

    /// <summary>The leader's cost there; a mean, if it is noisy.</summary>
    public double UpperValue { get; init; }

    /// <summary>How many local runs ended there.</summary>
    public int Arrivals { get; init; }

    /// <summary>Whether the local checks support it.</summary>
    public bool IsConverged { get; init; }
}

/// <summary>An answer that is as good for the follower as the result's.</summary>
[JsonNumberHandling(StoredJson.AnyNumber)]
public sealed record Tie
{
    /// <summary>That answer.</summary>
    public required IReadOnlyList<double> Y { get; init; }

    /// <summary>The leader's cost there. At the worst tie it is ψ under the pessimistic reading.</summary>
    public double UpperValue { get; init; }
}

/// <summary>One of the y at which the cost of a design is at its worst.</summary>
[JsonNumberHandling(StoredJson.AnyNumber)]
public sealed record WorstCase
{
    /// <summary>Where it is.</summary>
    public required IReadOnlyList<double> Y { get; init; }

    /// <summary>The cost there; a mean, if it is noisy.</summary>
    public double Value { get; init; }

    /// <summary>The share of a small change in this case's cost that the best design's worst case takes on. The weights add up to 1.</summary>
    public double? Weight { get; init; }
}

/// <summary>The kind of a cost's noise, and its standard deviation or rounding error.</summary>
[JsonNumberHandling(StoredJson.AnyNumber)]
public sealed record NoiseEstimate(NoiseKind Kind, double Size);

/// <summary>A variable on a bound: an entry of x for <see cref="Level.Upper"/>, of y for <see cref="Level.Lower"/>.</summary>
[JsonNumberHandling(StoredJson.AnyNumber)]
public sealed record ActiveBound(Level Level, int Index, bool IsMax)
{
    /// <summary>How much that level's optimum improves for each unit by which the bound gives way, where the slope was measured.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public double? Multiplier { get; init; }
}

/// <summary>Where a variable started, and the finite bounds that it has.</summary>
public sealed record VariableRange(double Start, double? Min, double? Max)
{
    /// <summary>Whether the variable is on a log scale.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    public bool IsLogarithmic { get; init; }

    /// <summary>Whether it takes only the values of a list.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    public bool IsListed { get; init; }

    /// <summary>The words of a choice. Its entry of x is an index into them.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public IReadOnlyList<string>? Choices { get; init; }

    /// <summary>Whether it does not exist with the answer's choices. Its entry of x is then its start.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    public bool IsAbsent { get; init; }
}

/// <summary>A model of ψ along one entry of x, with the others at the answer. Nothing measured these values. For a choice they are the best ψ that was found with each word.</summary>
/// <param name="Index">Which entry of x moves.</param>
/// <param name="Positions">The values of that entry.</param>
/// <param name="Means">The model's ψ at each.</param>
/// <param name="Low">Two of the model's standard deviations below that.</param>
/// <param name="High">Two above.</param>
[JsonNumberHandling(StoredJson.AnyNumber)]
public sealed record Slice(int Index, IReadOnlyList<double> Positions, IReadOnlyList<double> Means, IReadOnlyList<double> Low, IReadOnlyList<double> High);

/// <summary>A run after an outer iteration. <paramref name="X"/> has at most the first 12 entries.</summary>
/// <param name="Iteration">The outer iterations so far.</param>
/// <param name="Evaluations">The evaluations so far.</param>
/// <param name="UpperValue">The estimate of ψ then.</param>
/// <param name="Stationarity">The length of the projected hypergradient then.</param>
/// <param name="X">The leading entries of the answer then.</param>
[JsonNumberHandling(StoredJson.AnyNumber)]
public sealed record HistoryPoint(int Iteration, long Evaluations, double UpperValue, double? Stationarity, IReadOnlyList<double> X)
{
    /// <summary>Half the width of the 95% interval around <see cref="UpperValue"/>, where the method measured it.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public double? UpperValueMargin { get; init; }

    /// <summary>Whether the point broke a constraint, so that its value is not on offer.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    public bool IsInfeasible { get; init; }

    /// <summary>Whether y had yet to be solved for, or to withstand a search of its whole box, so that the value may not be ψ.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    public bool IsProvisional { get; init; }
}

/// <summary>One of the caller's functions threw. The inner exception is what it threw.</summary>
public sealed class SolveException : Exception
{
    internal SolveException(BilevelResult partialResult, Exception cause)
        : base($"The run stopped after {Plural.Of(partialResult.Evaluations, "evaluation")}: {cause.Message}", cause) => PartialResult = partialResult;

    /// <summary>The answer so far.</summary>
    public BilevelResult PartialResult { get; }
}

/// <summary>A checkpoint cannot be used. The file was left as it was.</summary>
public sealed class CheckpointException : IOException
{
    internal CheckpointException(string message, Exception? cause = null)
        : base(message, cause)
    {
    }
}

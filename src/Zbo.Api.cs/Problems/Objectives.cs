using System.Text.Json.Serialization;

namespace Zbo;

/// <summary>A cost. Return NaN or infinity to report a failed evaluation.</summary>
/// <param name="x">The leader's variables.</param>
/// <param name="y">The follower's variables.</param>
/// <param name="seed">A non-negative number. Equal seeds ask for the same random scenario; ignore it if there is no noise.</param>
public delegate double Objective(ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed);

/// <summary>A cost that is awaited. The vectors are copies, which it may keep.</summary>
public delegate Task<double> AsyncObjective(ReadOnlyMemory<double> x, ReadOnlyMemory<double> y, int seed, CancellationToken cancellation);

/// <summary>Both costs for many independent points at once. It returns one value for each point, in order.</summary>
public delegate IReadOnlyList<double> BatchObjective(IReadOnlyList<Evaluation> points);

/// <summary>What an evaluation asks for.</summary>
public enum Level
{
    /// <summary>The leader's cost, f.</summary>
    Upper,

    /// <summary>The follower's cost, g.</summary>
    Lower,

    /// <summary>The answer of the follower's own solver to X, from the warm start Y. Only a problem that has one is asked for it.</summary>
    Respond,
}

/// <summary>One point at which a cost is wanted. The arrays are copies.</summary>
[JsonNumberHandling(StoredJson.AnyNumber)]
public sealed record Evaluation(Level Level, double[] X, double[] Y, int Seed)
{
    /// <summary>A number that no other evaluation of the run has, and that lasts through a resume. 0 where it is not known.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    public long Id { get; init; }

    /// <summary>The point, with its numbers.</summary>
    public override string ToString() => $"{Level} at x = [{Summary.Vector(X, null)}], y = [{Summary.Vector(Y, null)}], seed {Seed}";
}

/// <summary>An evaluation that has been made.</summary>
/// <param name="Point">What was asked for.</param>
/// <param name="Values">The reply: the cost and its constraints, or for <see cref="Level.Respond"/> y. A failure may be one NaN.</param>
/// <param name="Elapsed">The time from handing the point out to its reply, where that was measured.</param>
[JsonNumberHandling(StoredJson.AnyNumber)]
public sealed record CompletedEvaluation(Evaluation Point, IReadOnlyList<double> Values, TimeSpan? Elapsed);

/// <summary>What disturbs the values of a cost.</summary>
public enum NoiseKind
{
    /// <summary>Not declared: <see cref="AutoMethod"/> finds out.</summary>
    Unknown,

    /// <summary>No noise.</summary>
    None,

    /// <summary>Noise that equal seeds replay.</summary>
    Seeded,

    /// <summary>Noise that no seed replays.</summary>
    Fresh,

    /// <summary>Repeatable values that are printed or computed to few digits.</summary>
    Rounded,
}

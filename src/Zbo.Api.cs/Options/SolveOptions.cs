using System.Text.Json.Serialization;
using Microsoft.Extensions.Configuration;
using Microsoft.FSharp.Core;

namespace Zbo;

/// <summary>How to run. Every option has a default, and all but the callbacks bind from JSON and from configuration.</summary>
/// <example><code>
/// var options = new SolveOptions { Workers = 4, Checkpoint = "run.zbo", OnProgress = Console.WriteLine };
/// </code></example>
[JsonConverter(typeof(SolveOptionsConverter))]
[StructuredFormatDisplay("{Shown}")]
public sealed partial record SolveOptions
{
    // These three are fields, since a generated configuration binder warns of every property that it cannot construct.

    /// <summary>The method. In JSON or configuration its name alone gives its defaults.</summary>
    public BilevelMethod Method = new AutoMethod();

    /// <summary>Told of every outer iteration, on the solver's thread. A resumed run reports the earlier ones again.</summary>
    public IProgress<SolveProgress>? Progress;

    /// <summary>Evaluates in place of the problem's own costs, for example on a cluster.</summary>
    public IEvaluator? Evaluator;

    private TimeSpan? maxTime;

    /// <summary>
    /// The most evaluations, of both costs together, calibration and checks included. By default 10,000 + 2,500(n + m),
    /// at most ten million; a paper method with a number of iterations has no default limit.
    /// </summary>
    public long? MaxEvaluations { get; set; }

    /// <summary>The most calls of the follower's own solver. They count among the evaluations too.</summary>
    public long? MaxResponses { get; set; }

    /// <summary>Stops once ψ is known to be this good: at most this, or at least this for a leader that maximises.</summary>
    public double? Target { get; set; }

    /// <summary>The time after which no new evaluation starts. <see cref="Timeout.InfiniteTimeSpan"/> sets no limit.</summary>
    [ConfigurationKeyName("(read by MaxTimeSection)")]
    public TimeSpan? MaxTime { get => maxTime; init => maxTime = value; }

    /// <summary>The seed of the run. On one machine the same seed gives the same answer to the bit, for any number of workers.</summary>
    public int Seed { get; set; }

    /// <summary>How many evaluations may run at once. Above 1, the costs must be safe to call from several threads.</summary>
    public int Workers { get; set; } = 1;

    /// <summary>A file that keeps every evaluation. If it is there, the run resumes from it.</summary>
    public string? Checkpoint { get; set; }

    /// <summary>A CSV file with a row for each evaluation. A run that resumes from its checkpoint goes on in the same file.</summary>
    public string? Record { get; set; }

    /// <summary>An earlier <see cref="Record"/>, or a table of plans with their values. Its rows count as made, and the run starts at the best of them.</summary>
    public string? Reuse { get; set; }

    /// <summary><see cref="Progress"/> as a function.</summary>
    public Action<SolveProgress>? OnProgress { get; init; }

    /// <summary>Told of each new evaluation as its reply comes in, one at a time, on the thread that brought it.</summary>
    public Action<CompletedEvaluation>? OnEvaluation { get; init; }

    /// <summary>Says which exceptions of a cost or a solver count as failed evaluations. Any other ends the run.</summary>
    /// <example><code>
    /// var options = new SolveOptions { IsFailure = error => error is HttpRequestException or TaskCanceledException };
    /// </code></example>
    public Func<Exception, bool>? IsFailure { get; init; }

    /// <summary>Told at once of trouble that does not end the run, such as a checkpoint that cannot be written.</summary>
    public Action<string>? OnWarning { get; init; }

    /// <summary>Told, before any new evaluation, that the checkpoint holds a run, and of how many evaluations.</summary>
    public Action<long>? OnResume { get; init; }

    /// <summary>Given the budget and a live count of evaluations, which a progress bar can poll at no cost to the run.</summary>
    internal Action<long, Func<long>>? OnStart { get; init; }

    /// <summary>Given the evaluations in a checkpoint and a live count of those replayed, before the replay.</summary>
    internal Action<long, Func<long>>? OnReplay { get; init; }

    internal TimeSpan? TimeLimit => MaxTime == Timeout.InfiniteTimeSpan ? null : MaxTime;

    private string Shown => string.Join(", ", Given.Select(option => FormattableString.Invariant($"{option.Name} = {option.Value}")));

    /// <summary>The options that are set, but for the callbacks.</summary>
    internal IEnumerable<(string Name, object? Value)> Given => new (string Name, object? Value)[]
    {
        (nameof(Method), Method.Signature), (nameof(Seed), Seed), (nameof(Workers), Workers), (nameof(MaxEvaluations), MaxEvaluations), (nameof(MaxResponses), MaxResponses),
        (nameof(MaxTime), MaxTime), (nameof(Target), Target), (nameof(Checkpoint), Checkpoint), (nameof(Record), Record), (nameof(Reuse), Reuse),
    }.Where(option => option.Value is not null);
}

/// <summary>A run after an outer iteration.</summary>
/// <param name="Iteration">The outer iterations so far.</param>
/// <param name="Evaluations">The evaluations so far.</param>
/// <param name="MaxEvaluations">The budget.</param>
/// <param name="X">The answer if the run stopped now.</param>
/// <param name="Y">The follower's answer to it.</param>
/// <param name="UpperValue">The latest estimate of ψ.</param>
/// <param name="Stationarity">The length of the projected hypergradient, once there is an estimate.</param>
[JsonNumberHandling(StoredJson.AnyNumber)]
public sealed record SolveProgress(
    int Iteration, long Evaluations, long MaxEvaluations, IReadOnlyList<double> X, IReadOnlyList<double> Y, double UpperValue, double? Stationarity)
{
    /// <summary>How many of the evaluations were calls of the follower's own solver.</summary>
    public long Responses { get; init; }

    /// <summary>One line for a log.</summary>
    public override string ToString() =>
        $"iteration {Iteration}, {Evaluations} evaluations, upper value {Summary.Number(UpperValue)}, x = [{Summary.Vector(X, null)}], y = [{Summary.Vector(Y, null)}]";
}

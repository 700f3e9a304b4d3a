using System.Diagnostics;

namespace Zbo.Cli;

/// <summary>Follows a run, for the progress line and the trace.</summary>
internal sealed class RunWatcher(TraceFile? trace = null) : IProgress<SolveProgress>
{
    private volatile SolveProgress? latest;
    private volatile Meter? meter, replay;

    /// <summary>The options, with this watching.</summary>
    public SolveOptions Watch(SolveOptions options) => options with
    {
        Progress = this,
        OnWarning = Terminal.Warn,
        OnResume = stored => Terminal.Say($"Resuming from {options.Checkpoint}, which holds {Plural.Of(stored, "evaluation")}."),
        OnReplay = (stored, count) => replay = new(stored, options.MaxTime, count, 0, Stopwatch.GetTimestamp()),
        OnStart = (budget, count) => meter = new(budget, options.MaxTime, count, count(), Stopwatch.GetTimestamp()),
    };

    public void Report(SolveProgress value)
    {
        latest = value;
        trace?.Write(value);
    }

    public RunStatus Status()
    {
        string[] details = latest is { } now ? [$"iteration {now.Iteration}", $"upper value about {now.UpperValue:G3}"] : ["evaluating the start"];
        if (meter is not { } running)
        {
            return replay is { } stored ? new(stored.Count(), stored.Budget, null, ["replaying the checkpoint"]) : new(0, 0, null, ["starting"]);
        }

        // The pace is that of this run's own evaluations: those of a checkpoint took no time.
        var (count, elapsed) = (running.Count(), Stopwatch.GetElapsedTime(running.Since).TotalSeconds);
        double?[] limits =
        [
            count > running.Resumed && running.Budget < long.MaxValue ? elapsed * (running.Budget - count) / (count - running.Resumed) : null,
            running.MaxTime?.TotalSeconds - Stopwatch.GetElapsedTime((replay ?? running).Since).TotalSeconds,
        ];
        return new(count, running.Budget, limits.Min() is { } seconds ? TimeSpan.FromSeconds(Math.Clamp(seconds, 0, 1e11)) : null, details);
    }

    private sealed record Meter(long Budget, TimeSpan? MaxTime, Func<long> Count, long Resumed, long Since);
}

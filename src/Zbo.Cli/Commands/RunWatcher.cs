using System.Diagnostics;
using System.Text;

namespace Zbo.Cli;

/// <summary>Follows a run, for the progress line and the trace.</summary>
internal sealed class RunWatcher(string? tracePath) : IProgress<SolveProgress>, IDisposable
{
    // Opened now, so that a bad path is refused before any evaluation; emptied only once there is a run to trace.
    private StreamWriter? trace = tracePath is null ? null : new StreamWriter(RunOutput.Open(tracePath), new UTF8Encoding(false));
    private volatile SolveProgress? latest;
    private long flushed;

    public void Report(SolveProgress value)
    {
        try
        {
            if (latest is null && trace?.BaseStream is { CanSeek: true, Length: > 0 } old)
            {
                old.SetLength(0);
            }

            latest = value;
            trace?.Write($"{{\"iteration\":{value.Iteration},\"evaluations\":{value.Evaluations},\"upperValue\":{Json(value.UpperValue)},"
                + $"\"stationarity\":{Json(value.Stationarity)},\"x\":[{string.Join(',', value.X)}]}}\n");
            if (Stopwatch.GetElapsedTime(flushed).TotalMilliseconds > 20)
            {
                trace?.Flush();
                flushed = Stopwatch.GetTimestamp();
            }
        }
        catch (Exception error) when (error is IOException or ArgumentOutOfRangeException)
        {
            GiveUp(error);
        }
    }

    /// <summary>The share of the budget that is spent, and a line for a person.</summary>
    public (double Share, string Text) Status() => latest is { } now
        ? ((double)now.Evaluations / now.MaxEvaluations, $"{now.Evaluations:N0} evaluations, iteration {now.Iteration}, upper value {now.UpperValue:G6}")
        : (0, "evaluating the start");

    public void Dispose()
    {
        try
        {
            trace?.Dispose();
        }
        catch (Exception error) when (error is IOException or ArgumentOutOfRangeException)
        {
            GiveUp(error);
        }
    }

    private static string Json(double? value) => value is { } number && double.IsFinite(number) ? $"{number}" : "null";

    private void GiveUp(Exception error)
    {
        trace = null;
        Terminal.Warn($"The trace cannot be written ({error.Message}). The run goes on without it.");
    }
}

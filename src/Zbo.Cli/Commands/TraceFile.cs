using System.Text;

namespace Zbo.Cli;

/// <summary>A JSON line for each outer iteration.</summary>
internal sealed class TraceFile(string path) : IDisposable
{
    // Opened now, so that a bad path is refused before any evaluation; emptied only once there is a run to trace.
    private StreamWriter? trace = new(RunOutput.Open(path), new UTF8Encoding(false));
    private bool hasBegun;

    public void Write(SolveProgress value)
    {
        try
        {
            if (!hasBegun && trace?.BaseStream is { CanSeek: true, Length: > 0 } old)
            {
                old.SetLength(0);
            }

            hasBegun = true;
            trace?.Write($"{{\"iteration\":{value.Iteration},\"evaluations\":{value.Evaluations},\"responses\":{value.Responses},\"upperValue\":{Json(value.UpperValue)},"
                + $"\"stationarity\":{Json(value.Stationarity)},\"x\":[{string.Join(',', value.X)}]"
                + (value.Y.Count <= Limits.TracedY ? $",\"y\":[{string.Join(',', value.Y)}]}}\n" : "}\n"));
            trace?.Flush();
        }
        catch (Exception error) when (Terminal.IsRefusedWrite(error))
        {
            GiveUp(error);
        }
    }

    public void Dispose()
    {
        try
        {
            trace?.Dispose();
        }
        catch (Exception error) when (Terminal.IsRefusedWrite(error))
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

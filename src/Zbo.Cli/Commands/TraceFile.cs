using System.Text;
using System.Text.RegularExpressions;

namespace Zbo.Cli;

/// <summary>A JSON line for each outer iteration.</summary>
internal sealed partial class TraceFile : IDisposable
{
    private StreamWriter? trace;
    private bool isToEmpty;

    // Opened now, so that a bad path is refused before any evaluation; emptied only once there is a run to trace.
    public TraceFile(string path) => trace = RunOutput.Writing(path, () =>
    {
        OutputFile.RequireReplaceable(path, "trace", Opening());
        return new StreamWriter(OutputFile.Open(path, out isToEmpty), new UTF8Encoding(false));
    });

    public void Write(SolveProgress value)
    {
        try
        {
            if (isToEmpty && trace?.BaseStream is { Length: > 0 } old)
            {
                old.SetLength(0);
            }

            isToEmpty = false;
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

    [GeneratedRegex("""\A\{"iteration":[0-9]+,"evaluations":[0-9]+,("responses":[0-9]+,)?"upperValue":""")]
    private static partial Regex Opening();

    private static string Json(double? value) => value is { } number && double.IsFinite(number) ? $"{number}" : "null";

    private void GiveUp(Exception error)
    {
        trace = null;
        Terminal.Warn($"The trace cannot be written ({error.Message}). The run goes on without it.");
    }
}

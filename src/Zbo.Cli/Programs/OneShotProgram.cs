using System.Diagnostics;

namespace Zbo.Cli;

/// <summary>A program that runs once for each point, which it reads from the file named by its last argument.</summary>
internal sealed class OneShotProgram(string[] command, (string Name, string Value)[] environment, string scratch, Supervision supervision) : IProgram
{
    private readonly RequestText requests = new();

    public double Evaluate(Level level, ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed)
    {
        var file = Path.Combine(scratch, "point.txt");
        Directory.CreateDirectory(scratch);
        File.WriteAllBytes(file, requests.Line(x, y));
        var since = Stopwatch.GetTimestamp();
        (string, string)[] request = [("ZBO_LEVEL", level == Level.Upper ? "upper" : "lower"), ("ZBO_SEED", $"{seed}"), ("ZBO_X_SIZE", $"{x.Length}")];
        using var child = new ChildProcess([.. command, file], [.. environment, .. request], supervision);
        child.CloseInput();
        string? last = null;
        while (child.NextLine(since) is { } line)
        {
            if (Reply.Parse(line).Kind == ReplyKind.Chatter)
            {
                supervision.LastChatter = line;
            }
            else
            {
                last = line;
            }
        }

        return child.ExitCode(since) == 0 && last is not null ? Reply.Parse(last).Checked(last).Value : child.Fail(since);
    }

    public void Close()
    {
    }

    public void Finish(TimeSpan grace)
    {
    }
}

namespace Zbo.Cli;

/// <summary>A program that runs once for each point, which it reads from the file named by its last argument.</summary>
internal sealed class OneShotProgram(string[] command, (string Name, string Value)[] environment, string scratch, Supervision supervision) : IProgram
{
    private readonly RequestText requests = new();

    public double[] Evaluate(Level level, ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed)
    {
        var file = Path.Combine(scratch, "point.txt");
        Directory.CreateDirectory(scratch);
        File.WriteAllBytes(file, requests.Line(x, y));
        var since = new RunningTime();
        (string, string)[] request = [("ZBO_LEVEL", RequestText.Name(level)), ("ZBO_SEED", $"{seed}"), ("ZBO_X_SIZE", $"{x.Length}")];
        (string, string)[] named = supervision.Spec.Named is { } read ? [("ZBO_NAMED", read(x).ToJson())] : [];
        using var child = new ChildProcess([.. command, file], [.. environment, .. request, .. named], supervision);
        child.CloseInput();
        try
        {
            return Answer(child, level, since);
        }
        catch (OperationCanceledException)
        {
            child.WaitForExit(BlackBox.GraceAfterInterrupt);
            throw;
        }
    }

    public void Close()
    {
    }

    public void Finish(TimeSpan grace)
    {
    }

    private double[] Answer(ChildProcess child, Level level, RunningTime since)
    {
        string? earlier = null, answer = null, unread = null;
        while (child.NextLine(since) is { } line)
        {
            if (Reply.Parse(line, level, supervision.Spec).Kind == ReplyKind.Chatter)
            {
                supervision.LastChatter = unread = line;
            }
            else
            {
                (earlier, answer, unread) = (answer, line, null);
            }
        }

        if (child.ExitCode(since) != 0 || answer is null)
        {
            return [child.Fail(since, unread)];
        }

        if (earlier is not null && earlier != answer)
        {
            supervision.WarnOnce("several", $"The program printed more than one answer, '{Summary.Plain(earlier, 40)}' and then '{Summary.Plain(answer, 40)}'. "
                + "The last one counts. If that is no answer, log to standard error.");
        }

        child.SparesHelpers = true;
        return supervision.NumbersOf(Reply.Parse(answer, level).Checked(answer), level, answer, child);
    }
}

namespace Zbo.Cli;

/// <summary>The last lines of a standard error, each once.</summary>
internal sealed class ErrorLines
{
    private const int Kept = 10;

    private readonly Queue<string> lines = new();

    public void Add(string line)
    {
        lock (lines)
        {
            if (Summary.Plain(line, 300) is var plain && !string.IsNullOrWhiteSpace(plain) && !lines.Contains(plain))
            {
                lines.Enqueue(plain);
            }

            if (lines.Count > Kept)
            {
                lines.Dequeue();
            }
        }
    }

    /// <summary>The lines since the last call.</summary>
    public string[] Take()
    {
        lock (lines)
        {
            string[] taken = [.. lines];
            lines.Clear();
            return taken;
        }
    }

    public static string Show(IReadOnlyCollection<string> lines) => lines.Count == 0 ? "" : "The program's last error lines:" + string.Concat(lines.Select(line => "\n  " + line));
}

namespace Zbo.Cli;

/// <summary>Where a run stands. <paramref name="Left"/> is the time until a limit ends it, if it does not converge first.</summary>
internal sealed record RunStatus(long Evaluations, long Budget, TimeSpan? Left, IReadOnlyList<string> Details)
{
    public double? Share => Budget is 0 or long.MaxValue ? null : Math.Min(1, (double)Evaluations / Budget);
}

/// <summary>A run's status in words, for a log or a terminal of any width.</summary>
internal static class ProgressText
{
    private const int WidestBar = 40;

    public static string ForLog(RunStatus status) => string.Join(", ", Facts(status).Prepend(status.Share is null ? null : Percent(status)).OfType<string>());

    /// <summary>A bar, and below it the facts, each whole, in lines that fit the width.</summary>
    public static IEnumerable<string> ForTerminal(RunStatus status, int width)
    {
        if (status.Share is { } share)
        {
            var length = Math.Clamp(width - 8, 1, WidestBar);
            yield return $"[{new string('#', (int)(share * length)).PadRight(length, '-')}] {Percent(status)}";
        }

        var line = "";
        foreach (var fact in Facts(status))
        {
            if (line.Length > 0 && line.Length + 2 + fact.Length >= width)
            {
                yield return line;
                line = "";
            }

            line += (line.Length > 0 ? ", " : "") + Summary.Plain(fact, Math.Max(1, width - 4));
        }

        yield return line;
    }

    private static string Percent(RunStatus status) => $"{(int)(100 * status.Share!)}%";

    private static IEnumerable<string> Facts(RunStatus status) =>
    [
        status.Share is null ? $"{status.Evaluations:N0} evaluations" : $"{status.Evaluations:N0} of {status.Budget:N0} evaluations",
        .. status.Left is { } left ? new[] { $"up to {Summary.Duration(TimeSpan.FromSeconds(Math.Ceiling(left.TotalSeconds)))} left" } : [],
        .. status.Details,
    ];
}

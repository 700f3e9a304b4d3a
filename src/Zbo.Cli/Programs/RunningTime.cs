using System.Diagnostics;

namespace Zbo.Cli;

/// <summary>The time for which zbo has waited while it was running. A scheduler that suspends a job stops its programs too, and that is no timeout.</summary>
internal sealed class RunningTime
{
    // Whoever waits reads this clock every few hundredths of a second, so a longer gap is a suspension.
    private static readonly TimeSpan LongestGap = TimeSpan.FromSeconds(0.25);

    private long lastRead = Stopwatch.GetTimestamp();
    private TimeSpan elapsed;

    public TimeSpan Read()
    {
        var now = Stopwatch.GetTimestamp();
        var gap = Stopwatch.GetElapsedTime(lastRead, now);
        lastRead = now;
        return elapsed += gap < LongestGap ? gap : LongestGap;
    }
}

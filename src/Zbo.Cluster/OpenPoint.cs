using System.Diagnostics;

namespace Zbo.Cluster;

/// <summary>A point that has been handed out, and has no value yet.</summary>
internal sealed class OpenPoint(Level level)
{
    public Level Level => level;

    /// <summary>The workers that are evaluating it, each with the moment at which it began.</summary>
    public List<(Member Holder, long Since)> Leases { get; } = [];

    public List<Member> FailedOn { get; } = [];

    public bool HasBeenLeased { get; set; }

    /// <summary>Whether an idle slot of this worker should take it, where evaluations are allowed so many seconds.</summary>
    public bool IsOpenTo(Member asking, double allowed)
    {
        // Only idle slots take copies, so a false alarm delays nothing. Each copy doubles the wait for the next.
        var patience = allowed * Math.Pow(2, Leases.Count - 1);
        return !FailedOn.Contains(asking)
            && Leases.All(lease => !lease.Holder.IsAnswering || Stopwatch.GetElapsedTime(lease.Since).TotalSeconds > (lease.Holder == asking ? 4 * patience : patience));
    }

    /// <summary>A failure stands once two workers agree and one is credible, or no other worker is there to try.</summary>
    public bool HasFailed(IEnumerable<Member> answering) =>
        (FailedOn.Count > 1 && FailedOn.Any(member => member.IsCredible))
        || (FailedOn.Any(member => member.Presence != Presence.Dropped && !member.IsOnTrial) && answering.All(FailedOn.Contains));
}

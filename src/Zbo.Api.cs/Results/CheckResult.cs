namespace Zbo;

/// <summary>What a check made of an answer.</summary>
public enum CheckFinding
{
    /// <summary>It was made, and found nothing against the answer.</summary>
    Passed,

    /// <summary>It was not made.</summary>
    Skipped,

    /// <summary>It found something against the answer, so the run has not converged.</summary>
    Refuted,
}

/// <summary>One of the checks that a result rests on.</summary>
/// <param name="Name">A name that no release changes, such as "leader-poll".</param>
/// <param name="Finding">What the check made of the answer.</param>
/// <param name="Why">Why it was skipped or refuted, in a sentence that may change. Null if it passed.</param>
public sealed record CheckResult(string Name, CheckFinding Finding, string? Why)
{
    /// <summary>The check in a line.</summary>
    public override string ToString() => $"{Name} {Finding.ToString().ToLowerInvariant()}{(Why is null ? "" : ": " + Why)}";
}

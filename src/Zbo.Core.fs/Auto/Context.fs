namespace Zbo.Core

/// What one iteration of any of Auto's strategies is given.
[<NoEquality; NoComparison>]
type internal Context = {
    Task: Problem
    Tolerance: float
    /// The evaluations that the search may still spend.
    Left: float
    Key: Key
}

/// Where a strategy stands.
type internal Standing =
    | Searching
    | Ended of Stop
    /// Noise stands in the way, and averaging has to take over.
    | NoiseLimited

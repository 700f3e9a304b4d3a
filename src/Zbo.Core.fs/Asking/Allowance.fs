namespace Zbo.Core

/// How far a search on a solver's answers looks beyond the minimum that it is near.
type internal Exploration =
    | Briefly
    /// The calls are few, and meant to be spent unless ψ proves smooth.
    | Widely
    /// They are few, and the search is global.
    | ToTheEnd

/// What a step may spend.
[<RequireQualifiedAccess>]
type internal Allowance = {
    Evaluations: int64
    /// The calls of the caller's solver that are left, and those that checking an answer may take.
    Responses: int64
    Solves: int
    Exploration: Exploration
}

[<RequireQualifiedAccess>]
module internal Allowance =
    /// The most solves that checking an answer takes.
    [<Literal>]
    let MostSolves = 28

    /// A run has few calls of the solver if its limits pay for no more than this many.
    [<Literal>]
    let FewCalls = 1000L

    /// So many evaluations, and no other limit.
    let only (evaluations: int64) : Allowance = {
        Evaluations = evaluations
        Responses = System.Int64.MaxValue
        Solves = MostSolves
        Exploration = Briefly
    }

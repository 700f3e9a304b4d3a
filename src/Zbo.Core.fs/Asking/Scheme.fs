namespace Zbo.Core

/// One constraint at the answer.
[<Sealed>]
type ConstraintFound
    internal
    (
        level: Level,
        index: int,
        isEquality: bool,
        value: float,
        error: float option,
        isActive: bool,
        violation: float,
        multiplier: float option
    ) =
    /// Whose constraint it is.
    member _.Level: Level = level
    /// Its place among the level's inequalities, or among its equalities.
    member _.Index: int = index
    /// Whether it is an equality.
    member _.IsEquality: bool = isEquality
    /// Its value; the mean, if it is noisy.
    member _.Value: float = value
    /// The standard error of a noisy value.
    member _.StandardError: float option = error
    /// Whether it is at its limit, or beyond.
    member _.IsActive: bool = isActive
    /// About how far the answer is from meeting it, in typical changes of the variables. 0 if it holds.
    member _.Violation: float = violation
    /// The shadow price: how much the level's own optimum improves for each unit by which the limit is raised.
    member _.Multiplier: float option = multiplier

/// A pair that a global search has found, whose y no better answer of the follower has refuted.
[<Sealed>]
type OptimumFound internal (x: float[], y: float[], upperValue: float, arrivals: int, isConverged: bool) =
    /// The leader's choice.
    member _.X: float[] = Array.copy x
    /// The follower's answer to it.
    member _.Y: float[] = Array.copy y
    /// The leader's cost there; a mean, if it is noisy.
    member _.UpperValue: float = upperValue
    /// How many local runs ended there.
    member _.Arrivals: int = arrivals
    /// Whether the local checks support it.
    member _.IsConverged: bool = isConverged

/// What a run found beyond its assessment.
[<Sealed>]
type Findings internal (constraints: ConstraintFound list, optima: OptimumFound list, idle: int list) =
    /// The entries of x that have no effect on ψ at the answer.
    member _.IdleVariables: int list = idle

    /// The distinct optima of a global search, best first.
    member _.Optima: OptimumFound list = optima
    static member val internal Nothing: Findings = Findings([], [], [])
    /// The leader's constraints and then the follower's, each with the inequalities first. Empty until they are evaluated.
    member _.Constraints: ConstraintFound list = constraints

/// All that is said of an answer.
type internal Report = {
    Reason: Stop
    Assessed: Assessment
    Found: Findings
    /// The levels whose replies are known to change with the seed, or from call to call.
    RandomLevels: Level list
}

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

/// Why the gate asks for a report.
type internal Occasion =
    | Ending of Stop
    /// The run goes on, and the report's reason means nothing.
    | Looking
    /// The report's reason says whether ψ is as good as this target.
    | Aiming of target: float

/// A method for replies of some layout.
[<NoEquality; NoComparison>]
type Scheme<'State> = internal {
    Method: Method<'State>
    Layout: Layout
    /// `Init` with the whole replies at the start: the leader's, the follower's, and the solver's if there is one.
    Open: Opening -> float[][] -> 'State
    /// `Step`, given all its limits.
    Advance: Allowance -> 'State -> Ask<'State>
    /// `Assess` with the findings, within so many evaluations and solves.
    Appraise: Occasion -> int * int -> 'State -> Ask<Report>
    /// A value that ψ at the answer does not exceed by the latest estimate, if the answer is feasible.
    Ceiling: 'State -> float option
}

/// Making schemes.
[<RequireQualifiedAccess>]
module Scheme =
    /// The most solves that checking an answer takes.
    [<Literal>]
    let internal MostSolves = 28

    /// A run has few calls of the solver if its limits pay for no more than this many.
    [<Literal>]
    let internal FewCalls = 1000L

    /// So many evaluations, and no other limit.
    let internal allowing (evaluations: int64) : Allowance = {
        Evaluations = evaluations
        Responses = System.Int64.MaxValue
        Solves = MostSolves
        Exploration = Briefly
    }

    /// A scheme from how it opens, advances and appraises, and how a state is read. Its method is for two costs alone.
    let internal create
        (problem: Problem, layout: Layout, key: Key)
        (opened: Opening -> float[][] -> 'State)
        (advance: Allowance -> 'State -> Ask<'State>)
        (appraise: Occasion -> int * int -> 'State -> Ask<Report>)
        (
            current: 'State -> Answer,
            verdict: 'State -> Stop option,
            reserve: int64 -> 'State -> int,
            ceiling: 'State -> float option
        ) : Scheme<'State> = {
        Method = {
            Problem = problem
            Key = key
            Init = fun opening -> opened opening [| [| opening.UpperAtStart |]; [| opening.LowerAtStart |] |]
            Step = allowing >> advance
            Current = current
            Verdict = verdict
            Reserve = reserve
            Assess = fun allowed -> appraise Looking (allowed, 0) >> Ask.map _.Assessed
        }
        Layout = layout
        Open = opened
        Advance = advance
        Appraise = appraise
        Ceiling = ceiling
    }

    /// A method that takes two costs alone.
    let ofMethod (method: Method<'State>) : Scheme<'State> =
        let report (stop: Stop) (found: Assessment) =
            let isDoubtful =
                found.Warnings |> List.exists (fun one -> not (one.IsSolverDisagrees || one.IsLeaderFlat))
            let others = List.except [ Warning.Infeasible ] found.Warnings
            if List.contains Warning.Infeasible found.Warnings && not (stop.IsFailed || stop.IsDiverged) then
                {
                    Reason = Stop.Infeasible
                    Assessed = { found with Warnings = others }
                    Found = Findings.Nothing
                    RandomLevels = []
                }
            else
                {
                    Reason = (if stop.IsConverged && isDoubtful then Stop.Stalled else stop)
                    Assessed = found
                    Found = Findings.Nothing
                    RandomLevels = []
                }
        {
            Method = method
            Layout = Layout.plain
            Ceiling = fun state -> Some (method.Current state).UpperValue
            Open = fun opening _ -> method.Init opening
            Advance = fun allowance -> method.Step allowance.Evaluations
            Appraise =
                fun occasion (allowed, _) state ->
                    match occasion with
                    | Ending stop -> method.Assess allowed state |> Ask.map (report stop)
                    | Looking -> method.Assess allowed state |> Ask.map (report Stop.Failed)
                    | Aiming _ -> method.Assess 0 state |> Ask.map (report Stop.TargetReached)
        }

    /// The same scheme, with a level's value to be as high as possible.
    let maximising (level: Level) (scheme: Scheme<'State>) : Scheme<'State> = {
        scheme with
            Layout = Layout.maximising level scheme.Layout
    }

    /// Hides the type of the state, so that schemes can be chosen at run time.
    let boxed (scheme: Scheme<'State>) : Scheme<obj> = {
        Method = Method.boxed scheme.Method
        Layout = scheme.Layout
        Ceiling = unbox >> scheme.Ceiling
        Open = fun opening replies -> box (scheme.Open opening replies)
        Advance = fun left state -> scheme.Advance left (unbox state) |> Ask.map box
        Appraise = fun occasion allowed state -> scheme.Appraise occasion allowed (unbox state)
    }

namespace Zbo.Core

/// All that is said of an answer.
[<NoEquality; NoComparison>]
type internal Report = {
    Reason: Stop
    Assessed: Assessment
    Found: Findings
    /// The levels whose replies are known to change with the seed, or from call to call.
    RandomLevels: Level list
    /// Weights on the follower's outputs at points near y, whose sum is what y's error adds to the leader's cost.
    Correction: Lazy<(float[] * float[])[]>
}

[<RequireQualifiedAccess>]
module internal Report =
    /// A report of an assessment alone.
    let bare (reason: Stop) (assessed: Assessment) : Report = {
        Reason = reason
        Assessed = assessed
        Found = Findings.Nothing
        RandomLevels = []
        Correction = lazy [||]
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
type internal Scheme<'State> = {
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

/// How the run of a restated problem looks from outside.
[<NoEquality; NoComparison>]
type internal Restatement = {
    Asked: Ask<obj> -> Ask<obj>
    Answered: Answer -> Answer
    Reported: Report -> Report
    /// The evaluations that one of the restated problem's takes, at most.
    Price: int
}

[<RequireQualifiedAccess>]
module internal Restatement =
    let none: Restatement = { Asked = id; Answered = id; Reported = id; Price = 1 }

    let translate (restatement: Restatement) (asked: Ask<'T>) : Ask<'T> =
        asked |> Ask.map box |> restatement.Asked |> Ask.map unbox

/// Making schemes.
[<RequireQualifiedAccess>]
module internal Scheme =
    /// The most solves that checking an answer takes.
    [<Literal>]
    let MostSolves = 28

    /// A run has few calls of the solver if its limits pay for no more than this many.
    [<Literal>]
    let FewCalls = 1000L

    /// So many evaluations, and no other limit.
    let allowing (evaluations: int64) : Allowance = {
        Evaluations = evaluations
        Responses = System.Int64.MaxValue
        Solves = MostSolves
        Exploration = Briefly
    }

    /// A scheme from how it opens, advances and appraises, and how a state is read. Its method is for two costs alone.
    let create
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

    /// A restated problem's scheme, as one for the problem itself. It still opens on the restated replies.
    let restated
        (problem: Problem, layout: Layout)
        (restatement: Restatement)
        (inner: Scheme<'State>)
        : Scheme<'State> =
        let price = restatement.Price
        create
            (problem, layout, inner.Method.Key)
            inner.Open
            (fun allowance ->
                inner.Advance { allowance with Evaluations = allowance.Evaluations / int64 price }
                >> Restatement.translate restatement)
            (fun occasion (allowed, solves) ->
                inner.Appraise occasion (allowed / price, solves)
                >> Restatement.translate restatement
                >> Ask.map restatement.Reported)
            (inner.Method.Current >> restatement.Answered, inner.Method.Verdict, inner.Method.Reserve, inner.Ceiling)

    /// A method that takes two costs alone.
    let ofMethod (method: Method<'State>) : Scheme<'State> =
        let report (stop: Stop) (found: Assessment) =
            let isDoubtful =
                found.Warnings |> List.exists (fun one -> not (one.IsSolverDisagrees || one.IsLeaderFlat))
            let others = List.except [ Warning.Infeasible ] found.Warnings
            if List.contains Warning.Infeasible found.Warnings && not (stop.IsFailed || stop.IsDiverged) then
                Report.bare Stop.Infeasible { found with Warnings = others }
            else
                Report.bare (if stop.IsConverged && isDoubtful then Stop.Stalled else stop) found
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

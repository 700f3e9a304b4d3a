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
        Found = Findings.nothing
        RandomLevels = []
        Correction = lazy [||]
    }

/// Why the gate asks for a report.
type internal Occasion =
    | Ending of Stop
    /// The run goes on, and the report's reason means nothing.
    | Looking
    /// The report's reason says whether ψ is as good as this target.
    | Aiming of target: float

/// A `Method` for replies of any layout.
[<NoEquality; NoComparison>]
type internal Scheme<'State> = {
    Task: Problem
    Layout: Layout
    RunKey: Key
    Open: FirstReplies -> 'State
    Advance: Allowance -> 'State -> Ask<'State>
    /// Measures the answer afresh, within so many evaluations and solves.
    Appraise: Occasion -> int * int -> 'State -> Ask<Report>
    Answer: 'State -> Answer
    Reason: 'State -> Stop option
    /// The evaluations to keep back for that, given the whole budget.
    KeptBack: int64 -> 'State -> int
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
    /// A scheme on another kind of state, from which `inner` takes the old one.
    let around
        (inner: 'Outer -> 'Inner)
        (opened: FirstReplies -> 'Outer, advance: Allowance -> 'Outer -> Ask<'Outer>)
        (scheme: Scheme<'Inner>)
        : Scheme<'Outer> = {
        Task = scheme.Task
        Layout = scheme.Layout
        RunKey = scheme.RunKey
        Open = opened
        Advance = advance
        Appraise = fun occasion allowed -> inner >> scheme.Appraise occasion allowed
        Answer = inner >> scheme.Answer
        Reason = inner >> scheme.Reason
        KeptBack = fun budget -> inner >> scheme.KeptBack budget
        Ceiling = inner >> scheme.Ceiling
    }

    /// Hides the type of the state, so that schemes can be chosen at run time.
    let boxed (scheme: Scheme<'State>) : Scheme<obj> =
        around unbox (scheme.Open >> box, fun left -> unbox >> scheme.Advance left >> Ask.map box) scheme

    /// A restated problem's scheme, as one for the problem itself. It still opens on the restated replies.
    let restated (problem: Problem, layout: Layout) (restatement: Restatement) (inner: Scheme<obj>) : Scheme<obj> = {
        inner with
            Task = problem
            Layout = layout
            Advance =
                fun allowance ->
                    inner.Advance { allowance with Evaluations = allowance.Evaluations / int64 restatement.Price }
                    >> restatement.Asked
            Appraise =
                fun occasion (allowed, solves) ->
                    inner.Appraise occasion (allowed / restatement.Price, solves)
                    >> Restatement.translate restatement
                    >> Ask.map restatement.Reported
            Answer = inner.Answer >> restatement.Answered
    }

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
        let aimed (target: float) (found: Assessment) =
            let isReached = found.Answer.UpperValue + defaultArg found.Margin 0.0 <= target
            report (if isReached then Stop.TargetReached else Stop.EvaluationLimit) found
        let opening (first: FirstReplies) = {
            UpperAtStart = first.Replies[0][0]
            LowerAtStart = first.Replies[1][0]
            OpeningSeed = first.FirstSeed
        }
        {
            Task = method.Problem
            Layout = Layout.plain
            RunKey = method.Key
            Open = opening >> method.Init
            Advance = fun allowance -> method.Step allowance.Evaluations
            Appraise =
                fun occasion (allowed, _) state ->
                    match occasion with
                    | Ending stop -> method.Assess allowed state |> Ask.map (report stop)
                    | Looking -> method.Assess allowed state |> Ask.map (report Stop.Failed)
                    | Aiming target -> method.Assess allowed state |> Ask.map (aimed target)
            Answer = method.Current
            Reason = method.Verdict
            KeptBack = method.Reserve
            Ceiling = fun state -> Some (method.Current state).UpperValue
        }

    /// A scheme for two costs alone as a method, with its state wrapped in a public type.
    let toMethod (wrap: obj -> 'State, unwrap: 'State -> obj) (scheme: Scheme<obj>) : Method<'State> =
        let first (opening: Opening) = {
            FirstY = scheme.Task.StartY
            Replies = [| [| opening.UpperAtStart |]; [| opening.LowerAtStart |] |]
            FirstSeed = opening.OpeningSeed
        }
        {
            Problem = scheme.Task
            Key = scheme.RunKey
            Init = first >> scheme.Open >> wrap
            Step = fun left -> unwrap >> scheme.Advance(Allowance.only left) >> Ask.map wrap
            Current = unwrap >> scheme.Answer
            Verdict = unwrap >> scheme.Reason
            Reserve = fun budget -> unwrap >> scheme.KeptBack budget
            Assess = fun allowed -> unwrap >> scheme.Appraise Looking (allowed, 0) >> Ask.map _.Assessed
        }

    /// The same scheme, with a level's value to be as high as possible.
    let maximising (level: Level) (scheme: Scheme<'State>) : Scheme<'State> = {
        scheme with
            Layout = Layout.maximising level scheme.Layout
    }

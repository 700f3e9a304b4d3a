namespace Zbo.Core

/// One run of Auto's loop within a global search.
[<NoEquality; NoComparison>]
type internal LocalRun = {
    Runs: Scheme<AutoState>
    Reached: AutoState
    Cuts: Branch list
    /// Its cuts were out of date where it ended.
    IsStale: bool
    /// The evaluations and the estimate of ψ after each iteration that has added 1% to them, latest first.
    Trail: (float * float) list
}

/// Starting, advancing and reading local runs.
[<RequireQualifiedAccess>]
module internal LocalRun =
    /// A run is long beyond this share of Auto's default budget, and a gain negligible below this share of its fall.
    [<Literal>]
    let private LongRun = 0.06

    [<Literal>]
    let private Negligible = 1e-2

    let pair (run: LocalRun) : float[] * float[] =
        let answer = run.Runs.Method.Current run.Reached in answer.X, answer.Y

    /// The referee's report, once the run has ended.
    let report (run: LocalRun) : Report option =
        run.Reached.Course.Ruling |> Option.map (if run.IsStale then Referee.unconfirmed else id)

    let hasEnded (run: LocalRun) : bool = run.IsStale || (report run).IsSome

    let spent (run: LocalRun) : float = float run.Reached.Evaluations

    /// A run that stands at a pair. None if the black box fails there.
    let start (context: Context) (cuts: Branch list) (x: float[], y: float[]) : Ask<LocalRun option> =
        let problem = { context.Task with StartX = Region.project context.Task.XRegion x; StartY = y }
        let scheme =
            Auto.scheme
                { Auto.defaults with Tolerance = context.Wanted }
                (Cuts.layout cuts context.Layout)
                problem
                context.Key
        FirstReplies.evaluate scheme
        |> Cuts.translate cuts context.Layout
        |> Attempt.map (fun (opening, replies) -> {
            Runs = scheme
            Reached = scheme.Open opening replies
            Cuts = cuts
            IsStale = false
            Trail = []
        })

    /// One iteration.
    let step (context: Context) (allowance: Allowance) (run: LocalRun) : Ask<LocalRun> =
        run.Runs.Advance allowance run.Reached
        |> Cuts.translate run.Cuts context.Layout
        |> Ask.map (fun state -> {
            run with
                Reached = state
                Trail =
                    (float state.Evaluations, (run.Runs.Method.Current state).UpperValue)
                    :: match run.Trail with
                       | (latest, _) :: ((before, _) :: _ as older) when latest < (1.0 + Negligible) * before -> older
                       | whole -> whole
        })

    /// Whether the latter half of a long run has gained next to nothing. More can wait until it has proved to be the best.
    let hasLevelledOff (problem: Problem) (run: LocalRun) : bool =
        let gain (until: float) =
            run.Trail
            |> List.tryFind (fun (at, _) -> at <= until)
            |> Option.fold (fun _ (_, value) -> value - snd run.Trail.Head) infinity
        let fall = run.Trail |> List.fold (fun most (_, value) -> max most (value - snd run.Trail.Head)) 0.0
        spent run > LongRun * float (Problem.defaultBudget problem)
        && gain (spent run / 2.0) <= Negligible * fall

    /// Iterates until the run ends, should pause, or has made about so many more evaluations.
    let rec advance
        (context: Context)
        (shouldPause: LocalRun -> bool)
        (allowed: float)
        (run: LocalRun)
        : Ask<LocalRun> =
        if hasEnded run || allowed <= 0.0 || (run.Reached.Round > 0 && shouldPause run) then
            Done run
        else
            step context (Context.allowance Briefly allowed context) run
            |> Ask.counted
            |> Ask.bind (fun (next, spent) -> advance context shouldPause (allowed - float (max 1L spent)) next)

    /// The run's report, within the evaluations and solves allowed. Each of the leader's takes more of them under cuts.
    let appraise (layout: Layout) (occasion: Occasion) (allowed: int, solves: int) (run: LocalRun) : Ask<Report> =
        match report run, occasion with
        | Some own, (Ending _ | Looking) -> Done own
        | _ ->
            run.Runs.Appraise
                occasion
                ((if run.Cuts.IsEmpty then allowed else allowed / (2 + run.Cuts.Length)), solves)
                run.Reached
        |> Cuts.translate run.Cuts layout
        |> Ask.map (fun own -> {
            own with
                Found = Findings(Cuts.hide layout own.Found.Constraints, [], own.Found.IdleVariables)
        })

    /// Whether the pair meets all constraints, its cuts among them.
    let isFeasible (run: LocalRun) : bool =
        match run.Runs.Appraise Looking (0, 0) run.Reached with
        | Done own -> own.Found.Constraints |> List.forall (fun one -> one.Violation = 0.0)
        | Evaluate _ -> true

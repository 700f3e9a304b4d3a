namespace Zbo.Core

/// One run of a scheme within a larger search. It is driven and read through the scheme's own steps alone.
[<NoEquality; NoComparison>]
type internal LocalRun = {
    Runs: Scheme<obj>
    Reached: obj
    Spent: float
    /// The search has stopped it, on a restated problem that was out of date.
    IsStale: bool
    /// The evaluations and the estimate of ψ after each iteration that has added 1% to them, latest first.
    Trail: (float * float) list
}

/// Starting, advancing and reading local runs.
[<RequireQualifiedAccess>]
module internal LocalRun =
    /// A run is long beyond this share of Auto's default budget, and a gain negligible below this share of its fall.
    [<Literal>]
    let LongRun = 0.06

    [<Literal>]
    let Negligible = 1e-2

    /// A run whose first replies are in hand.
    let opened (scheme: Scheme<obj>) (first: FirstReplies) : LocalRun = {
        Runs = scheme
        Reached = scheme.Open first
        Spent = 0.0
        IsStale = false
        Trail = []
    }

    /// A run of a restated problem's scheme, as one of the context's problem. None if the black box fails at its start.
    let restated (context: Context) (restatement: Restatement) (inner: Scheme<obj>) : Ask<LocalRun option> =
        Outset.evaluate inner
        |> Restatement.translate restatement
        |> Attempt.map (opened (Scheme.restated (context.Task, context.Layout) restatement inner))

    /// The context of a run that starts at a pair.
    let from (x: float[], y: float[]) (context: Context) : Context = {
        context with
            Task = { context.Task with StartX = Region.project context.Task.XRegion x; StartY = y }
    }

    /// A run of Auto that stands at a pair.
    let start (context: Context) (pair: Pair) : Ask<LocalRun option> =
        let own = from pair context
        restated own Restatement.none (Auto.within own)

    let answer (run: LocalRun) : Answer = run.Runs.Answer run.Reached

    let pair (run: LocalRun) : Pair = let own = answer run in own.X, own.Y

    /// The run's report, within the evaluations and solves allowed.
    let appraise (occasion: Occasion) (allowed: int * int) (run: LocalRun) : Ask<Report> =
        let outdated =
            CheckFinding.Refuted "The follower's other answers had moved from where the run took them to be."
        run.Runs.Appraise occasion allowed run.Reached
        |> Ask.map (if run.IsStale then Verdicts.amended "rivals" outdated else id)

    let private unmeasured (occasion: Occasion) (run: LocalRun) : Report =
        match appraise occasion (0, 0) run with
        | Done report -> report
        | Evaluate _ -> invalidOp "A scheme asked for evaluations where it was allowed none."

    /// All that is known of the answer without another evaluation.
    let known (run: LocalRun) : Report = unmeasured Looking run

    /// Why the run has ended, once it has.
    let verdict (run: LocalRun) : Stop option =
        match run.Runs.Reason run.Reached with
        | None
        | Some Stop.Converged when run.IsStale -> Some Stop.Stalled
        | own -> own

    /// The referee's report, once the run has ended.
    let report (run: LocalRun) : Report option =
        verdict run |> Option.map (fun stop -> unmeasured (Ending stop) run)

    let hasEnded (run: LocalRun) : bool = (verdict run).IsSome

    /// Whether the pair meets all the constraints that the run knows.
    let isFeasible (run: LocalRun) : bool =
        let own = known run
        not (own.Reason.IsInfeasible || List.contains Warning.Infeasible own.Assessed.Warnings)
        && own.Found.Constraints |> List.forall (fun one -> one.Violation = 0.0)

    /// A context in which the random noise that a run has found is declared, since a later glance could miss it.
    let informing (run: LocalRun) (context: Context) : Context =
        let task = context.Task
        let kind (declared: Noise) (found: NoiseFound) =
            if declared.IsUnknown && (found.Kind.IsSeeded || found.Kind.IsFresh) then
                found.Kind
            else
                declared
        match (known run).Assessed.NoiseFound with
        | Some(upper, lower) -> {
            context with
                Task = {
                    task with
                        UpperNoise = kind task.UpperNoise upper
                        LowerNoise = kind task.LowerNoise lower
                }
          }
        | None -> context

    let ceiling (run: LocalRun) : float option = run.Runs.Ceiling run.Reached

    let keptBack (budget: int64) (run: LocalRun) : int = run.Runs.KeptBack budget run.Reached

    /// One iteration. It counts as one evaluation at least, so that a run which asks for none still comes to its limit.
    let step (allowance: Allowance) (run: LocalRun) : Ask<LocalRun> =
        run.Runs.Advance allowance run.Reached
        |> Ask.counted
        |> Ask.map (fun (state, count) ->
            let spent = run.Spent + float (max 1L count)
            let earlier =
                match run.Trail with
                | (latest, _) :: ((before, _) :: _ as older) when latest < (1.0 + Negligible) * before -> older
                | whole -> whole
            {
                run with
                    Reached = state
                    Spent = spent
                    Trail = (spent, (run.Runs.Answer state).UpperValue) :: earlier
            })

    /// Whether the latter half of a long run has gained next to nothing. More can wait until it has proved to be the best.
    /// Random values tell that only once y's error has a bound.
    let hasLevelledOff (problem: Problem) (run: LocalRun) : bool =
        let gain (until: float) =
            run.Trail
            |> List.tryFind (fun (at, _) -> at <= until)
            |> Option.fold (fun _ (_, value) -> value - snd run.Trail.Head) infinity
        let fall = run.Trail |> List.fold (fun most (_, value) -> max most (value - snd run.Trail.Head)) 0.0
        run.Spent > LongRun * float (Problem.defaultBudget problem)
        && gain (run.Spent / 2.0) <= Negligible * fall
        && ((ceiling run).IsSome || (known run).RandomLevels.IsEmpty)

    /// Iterates until the run ends, should pause, or has made about so many more evaluations.
    let rec advance
        (context: Context)
        (shouldPause: LocalRun -> bool)
        (allowed: float)
        (run: LocalRun)
        : Ask<LocalRun> =
        if hasEnded run || allowed <= 0.0 || (run.Spent > 0.0 && shouldPause run) then
            Done run
        else
            step (Context.allowance Briefly allowed context) run
            |> Ask.bind (fun next -> advance context shouldPause (allowed - next.Spent + run.Spent) next)

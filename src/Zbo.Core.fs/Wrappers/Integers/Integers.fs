/// Integers for the leader. No fraction is ever sent for one.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Integers

/// The run that answers, and the entry's own value while that run has yet to measure any.
let private answering (state: LatticeState) : LocalRun * float option =
    match state.Polishing, state.Entries with
    | Some(going, _), best :: _ when obj.ReferenceEquals(going.Valued, best.Valued) -> going.Polish, None
    | _, best :: _ -> best.Polish, (if best.Polish.Spent = 0.0 then Some(Entry.value best) else None)
    | _ -> state.Outset, None

let private current (state: LatticeState) : Answer =
    let run, value = answering state
    let own = LocalRun.answer run
    { own with UpperValue = defaultArg value own.UpperValue; Stationarity = None }

/// A run with the integers held has measured no slope along them, and so no price of the leader's constraints.
let private withoutSlopes (report: Report) : Report =
    let unpriced (one: ConstraintFound) =
        if one.Level.IsLower then one else one.With(price = None)
    let own = report.Assessed
    let prices = report.Found.BoundPrices |> List.filter (fun (level, _, _) -> level.IsLower)
    {
        report with
            Assessed = {
                own with
                    Answer = { own.Answer with Stationarity = None }
                    Hypergradient = None
                    HypergradientError = None
                    Strategy = "integers"
                    Parameters = own.Parameters |> List.filter (fun (name, _) -> name = "SeedsTried")
            }
            Found.Constraints = List.map unpriced report.Found.Constraints
            Found.BoundPrices = prices
    }

/// A solver that is declared free of noise is not asked again about a run's start.
let private remembering (problem: Problem, layout: Layout) (asked: Ask<'T>) : Ask<'T> =
    let answer (batch: Batch) =
        let isNew =
            Array.init
                batch.Count
                (batch.Reader() >> fun point -> not (point.Level.IsRespond && point.X = problem.StartX))
        let known =
            Layout.rows batch layout (isNew |> Array.map (fun own -> if own then [||] else problem.StartY))
        Outlet.only (Dense.indicesOf isNew) batch known Done
    if problem.LowerNoise.IsExact && Layout.hasSolver layout then
        Ask.translate answer asked
    else
        asked

/// The scheme, given the one that `create` makes for a problem without integers.
let scheme
    (lattice: Variable[], isGlobal: bool)
    (create: Role -> Problem -> Key -> Scheme<obj>)
    (closing: Context)
    : Scheme<obj> =
    let problem, key = closing.Task, closing.Key
    let holding (role: Role) (pair: Pair) (own: Key) =
        let held = Lattice.held lattice pair problem, closing.Layout
        create role (fst held) own
        |> Scheme.restated held { Restatement.none with Asked = remembering held }
    let task = { Lattice = lattice; IsGlobal = isGlobal; Holding = holding }
    let opened (first: FirstReplies) = {
        Outset = LocalRun.opened (task.Holding Whole (problem.StartX, first.FirstY) (Key.child 0 key)) first
        Scenarios = { Seeds = [| first.FirstSeed |]; Random = []; Rivals = []; Revision = 0 }
        Entries = []
        Unanswered = []
        Inspected = [||]
        Explorer = Explorer.start
        Polishing = None
        Tried = 0
        GainedAt = 0
        Unrewarded = 0
        Verdict = None
    }
    let appraise (context: Context) (occasion: Occasion) (allowed: int) (state: LatticeState) =
        let optimum (own: Report) =
            let answer = own.Assessed.Answer
            OptimumFound(answer.X, answer.Y, answer.UpperValue, 1, state.Verdict |> Option.exists _.IsConverged)
        let moves =
            if state.Verdict.IsSome then
                LatticeRound.unitMoves task context state
            else
                CheckFinding.Skipped Verdicts.CutShort
        LocalRun.appraise occasion (allowed, context.Solves) (fst (answering state))
        |> Ask.map (fun own ->
            let report =
                Verdicts.ofSearch occasion Arrived (Verdicts.amended "unit-moves" moves (withoutSlopes own))
            {
                report with
                    Found.Optima = (if isGlobal && not own.Reason.IsInfeasible then [ optimum own ] else [])
                    Found.Slices = lazy (LatticeSteps.slices task closing state)
            })
    let keptBack (budget: int64) (state: LatticeState) =
        Measurements.reserve budget (Some(not state.Scenarios.Random.IsEmpty))
        + FollowerChecks.reserve closing budget (List.contains Lower state.Scenarios.Random)
    Rounds.scheme
        (closing, 1)
        (opened, LatticeRound.run task)
        appraise
        (current, _.Verdict)
        (keptBack, answering >> fst >> LocalRun.ceiling)

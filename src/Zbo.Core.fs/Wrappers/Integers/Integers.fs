/// Integers, listed values and choices for the leader. No other value is ever sent for one.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Integers

open Zbo.Core.IntegerConstants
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

/// The scheme, given the one that `create` makes for a problem without integers.
let scheme
    (lattice: Variable[], isGlobal: bool)
    (create: Role -> Problem -> Key -> Scheme<obj>)
    (closing: Context)
    : Scheme<obj> =
    let problem, key = closing.Task, closing.Key
    let holding (role: Role) (pair: Pair) (own: Key) =
        create role (Lattice.held lattice pair problem) own
    let task = { Lattice = lattice; IsGlobal = isGlobal; Holding = holding }
    let opened (first: FirstReplies) = {
        Outset = LocalRun.opened (task.Holding Whole (problem.StartX, first.FirstY) (Key.child 0 key)) first
        Scenarios = { Seeds = [| first.FirstSeed |]; Random = []; Rivals = []; Revision = 0 }
        Entries = []
        Unanswered = []
        Earlier = closing.Earlier
        Inspected = [||]
        Explorer = Explorer.start
        Others = Map.empty
        Polishing = None
        // Earlier points count as tries, but some are left for where the bounds may have widened.
        Tried = min closing.Earlier.Length ((BeforeEnding - BeforePolishing) * (lattice.Length + 4))
        Vain = 0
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
                    Found.Slices = lazy (LatticeExploring.slices task closing state)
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

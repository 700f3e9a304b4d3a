namespace Zbo.Core

/// Where a search with integers stands.
[<NoEquality; NoComparison>]
type internal LatticeState = {
    /// The run at the caller's start, which answers until a point has been valued.
    Outset: HeldRun
    Scenarios: Scenarios
    /// The points valued on those scenarios, best first, and the x at which the follower has no answer.
    Entries: Entry list
    Unanswered: float[] list
    Explorer: Explorer
    Design: float[][] option
    /// The entry whose run is under way, and the evaluations at which that pauses.
    Polishing: (Entry * float) option
    /// The points tried in all and when the best last changed, and the runs since that have gained nothing.
    Tried: int
    GainedAt: int
    Unrewarded: int
    Verdict: Stop option
    Rounds: int
    Spent: float
}

/// What a search with integers goes by.
[<NoEquality; NoComparison>]
type internal LatticeTask = { Lattice: Lattice; IsGlobal: bool; Holding: Pair -> Key -> Scheme<obj> }

/// The steps of a search with integers. The surrogate proposes points, runs with the integers held polish the best of
/// them, and the search ends once nothing has come of either for long, nor of any unit move.
[<RequireQualifiedAccess>]
module internal LatticeRound =
    /// The points without a gain, for each variable and four more, before a run is made, and before the search ends.
    [<Literal>]
    let private BeforePolishing = 2

    [<Literal>]
    let private BeforeEnding = 10

    /// The runs at other integers that may gain nothing.
    [<Literal>]
    let private MostUnrewarded = 2

    /// The share of what is left that one run may take before the search goes on.
    [<Literal>]
    let private RunShare = 0.4

    /// The best points, which are valued again on a larger set of scenarios.
    [<Literal>]
    let private Carried = 4

    let private tolerance (context: Context) (state: LatticeState) : float =
        let values = state.Entries |> List.map Entry.value
        let fall = (HeldRun.answer state.Outset).UpperValue - values.Head
        let spread = Sample.medianOr 0.0 (Array.ofList values) - values.Head
        Tolerance.gap context Tolerance.BySolves (not state.Scenarios.Random.IsEmpty) (max 0.0 (max fall spread))

    let private entered (task: LatticeTask) (key: Key) (valued: Valuation) : Entry = {
        Valued = valued
        Polish = HeldRun.start (task.Holding valued.At key) valued.Opening
    }

    /// Takes in some entries. Gives whether the best has changed for a clearly better one.
    let private admit (context: Context) (found: Entry list) (state: LatticeState) : LatticeState * bool =
        let next = { state with Entries = Entry.ranked context.Layout.OfUpper (state.Entries @ found) }
        let hasGained =
            match state.Entries, next.Entries with
            | before :: _, best :: _ ->
                not (obj.ReferenceEquals(before, best))
                && abs (Entry.value before - Entry.value best) > tolerance context next
            | _ -> not found.IsEmpty
        next, hasGained

    let private visit
        (task: LatticeTask)
        (context: Context)
        (choices: float[][])
        (state: LatticeState)
        : Ask<LatticeState * bool> =
        let best = List.tryHead state.Entries
        let from =
            best |> Option.fold (fun _ own -> snd own.Valued.At, own.Valued.Solved) (context.Task.StartY, None)
        Ask.all (choices |> Array.mapi (fun k -> Valuation.take (Context.part k context) state.Scenarios from))
        |> Ask.map (fun found ->
            let lost = Dense.indicesOf (Array.map Option.isNone found) |> Array.map (Array.get choices)
            let next, hasGained =
                admit context [ for valued in Array.choose id found -> entered task (Key.child -1 context.Key) valued ] {
                    state with
                        Unanswered = List.ofArray lost @ state.Unanswered
                        Tried = state.Tried + choices.Length
                }
            let isNews =
                hasGained
                && best
                   |> Option.forall (fun own ->
                       Lattice.pattern task.Lattice (Entry.choice own)
                       <> Lattice.pattern task.Lattice (Entry.choice next.Entries.Head))
            (if isNews then { next with GainedAt = next.Tried; Unrewarded = 0 } else next), hasGained)

    let private isTried (state: LatticeState) (x: float[]) : bool =
        List.contains x state.Unanswered
        || state.Entries |> List.exists (fun entry -> Entry.choice entry = x)

    /// The values of ψ that one batch may ask for.
    let private batchSize (context: Context) (state: LatticeState) : int =
        let each =
            if List.contains Respond state.Scenarios.Random then
                float state.Scenarios.Seeds.Length
            else
                1.0
        max 1 (int (min (float context.Layout.BatchSize) (context.Responses / each)))

    /// Values the start, and glances at the noise there.
    let private opening (task: LatticeTask) (context: Context) (state: LatticeState) : Ask<LatticeState> =
        let start = HeldRun.answer state.Outset
        ask {
            let! found =
                if OwnSolver.isGiven context then
                    Valuation.given context state.Scenarios None start.X [| start.Y |]
                else
                    Valuation.take context state.Scenarios (start.Y, None) start.X
            let! random =
                found
                |> Option.fold (fun _ -> Valuation.randomLevels (Context.part 0 context) state.Scenarios) (Done [])
            let chart = Lattice.chart task.Lattice context.Layout.OfUpper start.X
            let design =
                Explorer.design chart (Lattice.site task.Lattice start.X) (start.X.Length + 1) (Key.child 1 context.Key)
            return {
                state with
                    Scenarios = { state.Scenarios with Random = random }
                    Entries = [ for valued in Option.toList found -> entered task (Key.child 2 context.Key) valued ]
                    Unanswered = if found.IsNone then [ start.X ] else []
                    Design = Some(design |> Array.map (Lattice.choice task.Lattice start.X) |> Array.except [ start.X ])
            }
        }

    /// A batch of the surrogate's points. Where it finds none untried, nothing more is to be gained from it.
    let private explore (task: LatticeTask) (context: Context) (state: LatticeState) : Ask<LatticeState> =
        let lattice, site = task.Lattice, Lattice.site task.Lattice
        let centre = List.tryHead state.Entries |> Option.fold (fun _ -> Entry.choice) context.Task.StartX
        let chart = Lattice.chart lattice context.Layout.OfUpper centre
        let observations = [|
            for entry in state.Entries ->
                { Site = site (Entry.choice entry); Measures = Some(Valuation.readings entry.Valued) }
            for x in state.Unanswered -> { Site = site x; Measures = None }
        |]
        let sites, explorer =
            (if Explorer.isShrunk state.Explorer then
                 Explorer.reopened state.Explorer
             else
                 state.Explorer)
            |> Explorer.fitted (not state.Scenarios.Random.IsEmpty) (site centre) observations
            |> Explorer.propose
                (chart, true)
                (site centre, observations)
                (fun _ -> false)
                (batchSize context state)
                (Key.child -2 context.Key)
        let choices = sites |> Array.map (Lattice.choice lattice centre) |> Array.filter (isTried state >> not)
        visit task context choices { state with Tried = state.Tried + sign (1 - sign choices.Length) }
        |> Ask.map (fun (next, hasGained) -> {
            next with
                Explorer = Explorer.told chart (max 1 choices.Length) hasGained explorer
        })

    /// One iteration of the run under way. When it ends or pauses, its answer takes the place of its start.
    let private polish
        (task: LatticeTask)
        (context: Context)
        (entry: Entry, until: float)
        (state: LatticeState)
        : Ask<LatticeState> =
        ask {
            let! run = HeldRun.step context (until - entry.Polish.Made) entry.Polish
            let going, answer = { entry with Polish = run }, HeldRun.answer run
            if run.Made < until && not (Entry.hasEnded going) then
                return { state with Polishing = Some(going, until) }
            else
                let isExact = state.Scenarios.Random |> List.forall _.IsUpper
                let! found =
                    if (answer.X, answer.Y) = entry.Valued.At || (answer.X = Entry.choice entry && not isExact) then
                        Done(Some entry.Valued)
                    elif isExact then
                        Valuation.given context state.Scenarios None answer.X [| answer.Y |]
                    else
                        Valuation.take context state.Scenarios (answer.Y, entry.Valued.Solved) answer.X
                let valued = found |> Option.fold (fun _ own -> { own with Solved = entry.Valued.Solved }) entry.Valued
                // The run knows better than any other point at its integers, whose y may be a little off.
                let pattern = Lattice.pattern task.Lattice >> (=) (Lattice.pattern task.Lattice answer.X)
                let own, others = state.Entries |> List.partition (Entry.choice >> pattern)
                let polished = { Valued = valued; Polish = run }
                let higher =
                    own
                    |> List.filter (fun one ->
                        Entry.value one > Entry.value polished + tolerance context state
                        && Entry.choice one <> answer.X)
                let entries = Entry.ranked context.Layout.OfUpper (polished :: others @ higher)
                let isBest = obj.ReferenceEquals(entries.Head, polished)
                return {
                    state with
                        Entries = entries
                        Polishing = None
                        Unrewarded = if isBest then 0 else state.Unrewarded + 1
                }
        }

    /// Values the best points again on more scenarios, and forgets the others.
    let private resampled
        (task: LatticeTask)
        (context: Context)
        (random: Level list)
        (state: LatticeState)
        : Ask<LatticeState> =
        let seeds = Key.seeds (4 * state.Scenarios.Seeds.Length) (Key.child -2 context.Key)
        let scenarios = { Seeds = seeds; Random = random }
        let again (k: int) (entry: Entry) =
            let x, y = entry.Valued.At
            if random |> List.forall _.IsUpper then
                Valuation.given context scenarios entry.Valued.Solved x [| y |]
            else
                Valuation.take (Context.part k context) scenarios (y, None) x
            |> Attempt.map (fun valued ->
                if entry.Polish.Made > 0.0 then
                    { entry with Valued = valued }
                else
                    entered task (Key.child -1 context.Key) valued)
        Ask.all (state.Entries |> List.truncate Carried |> List.mapi again |> Array.ofList)
        |> Ask.map (fun found -> {
            state with
                Scenarios = scenarios
                Entries = Entry.ranked context.Layout.OfUpper (List.choose id (List.ofArray found))
                GainedAt = state.Tried
        })

    /// What each feasible unit move adds to ψ, scenario by scenario.
    let private rises (task: LatticeTask) (context: Context) (best: Entry) (state: LatticeState) : float[] list =
        let moves, breach =
            Lattice.neighbours task.Lattice (Entry.choice best), Entry.breaches context.Layout.OfUpper state.Entries
        let costs (entry: Entry) =
            Array.map Array.head entry.Valued.OnEach
        [
            for entry in state.Entries do
                if Array.contains (Entry.choice entry) moves && breach entry = 0.0 then
                    Vec.subtract (costs entry) (costs best)
        ]

    /// The next piece of work, once some point has been valued.
    let private next (task: LatticeTask) (context: Context) (best: Entry) (state: LatticeState) : Ask<LatticeState> =
        let lattice, scenarios, idle = task.Lattice, state.Scenarios, state.Tried - state.GainedAt
        let size, isFew =
            lattice.Spans.Length + 4, OwnSolver.isGiven context && not context.Exploration.IsBriefly
        let untried = Lattice.neighbours lattice (Entry.choice best) |> Array.filter (isTried state >> not)
        let report = HeldRun.report best.Polish
        let random =
            List.distinct (scenarios.Random @ (report |> Option.fold (fun _ own -> own.RandomLevels) []))
        let isHighest =
            untried.Length = 0
            && Referee.risesAround
                (random, scenarios.Seeds.Length)
                (tolerance context state)
                (rises task context best state)
        let solves = if List.contains Respond random then 8.0 * float (scenarios.Seeds.Length * size) else 0.0
        let canResample = context.Left > 4.0 * context.Spent && context.Responses > solves
        let patterns =
            state.Entries
            |> List.filter (fun one -> one.Polish.Made > 0.0)
            |> List.map (Entry.choice >> Lattice.pattern lattice)
        let rival =
            Entry.byPromise context.Layout.OfUpper state.Entries
            |> List.tryFind (fun one -> not (List.contains (Lattice.pattern lattice (Entry.choice one)) patterns))
            |> Option.filter (fun _ -> Lattice.isMixed lattice && state.Unrewarded < MostUnrewarded && not isFew)
        let polishing (share: float) (entry: Entry) =
            Done { state with Polishing = Some(entry, entry.Polish.Made + share * context.Left) }
        let patience = max (BeforeEnding * size) state.GainedAt * (if task.IsGlobal then 3 else 1)
        let isUnspent = isFew && context.Responses >= 1.0 && float state.Entries.Length < Lattice.count lattice
        if idle < BeforePolishing * size then
            explore task context state
        elif best.Polish.Made = 0.0 && Lattice.isMixed lattice && random.IsEmpty then
            polishing RunShare best
        elif untried.Length > 0 then
            visit task context (Array.truncate (batchSize context state) untried) state |> Ask.map fst
        elif not isHighest && not random.IsEmpty && canResample then
            resampled task context random state
        elif best.Polish.Made = 0.0 && Lattice.isMixed lattice then
            polishing RunShare best
        elif rival.IsSome && random.IsEmpty then
            polishing RunShare rival.Value
        elif
            (idle < patience && random.IsEmpty)
            || (isUnspent
                && idle < 2 * int Scheme.FewCalls
                && (report.IsSome || context.Responses > 2.0 * float context.Solves))
        then
            explore task context state
        elif report.IsNone then
            polishing infinity best
        else
            Done { state with Verdict = Some(Referee.ofLattice isHighest report.Value) }

    /// One iteration.
    let run (task: LatticeTask) (context: Context) (state: LatticeState) : Ask<LatticeState> =
        match state.Design, state.Polishing, state.Entries with
        | None, _, _ -> opening task context state
        | _, Some running, _ -> polish task context running state
        | _, _, best :: _ when Scales.hasRunOff context.Task (Entry.choice best) ->
            Done { state with Verdict = Some Referee.ofRunaway }
        | Some design, _, _ when design.Length > 0 ->
            let now, later = Array.splitAt (min design.Length (batchSize context state)) design
            visit task context now { state with Design = Some later } |> Ask.map fst
        | _, _, best :: _ -> next task context best state
        | _ when state.Tried < BeforeEnding * (task.Lattice.Spans.Length + 4) -> explore task context state
        // The follower has no answer anywhere. The run at the start finds out why.
        | _ ->
            HeldRun.step context context.Left state.Outset
            |> Ask.map (fun run -> {
                state with
                    Outset = run
                    Verdict = HeldRun.report run |> Option.map (Referee.ofLattice false)
            })

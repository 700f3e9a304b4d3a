namespace Zbo.Core

open Zbo.Core.IntegerConstants

/// Where a search with integers stands.
[<NoEquality; NoComparison>]
type internal LatticeState = {
    /// The run at the caller's start, which answers until a point has been valued.
    Outset: LocalRun
    Scenarios: Scenarios
    /// The points valued on those scenarios, best first, and the x at which the follower has no answer.
    Entries: Entry list
    Unanswered: float[] list
    Earlier: Recalled list
    /// The x at which the referee last looked for noise.
    Inspected: float[]
    Explorer: Explorer
    /// The trust region of each choice, by its variable's index and its value, for the turns that it gets while another leads.
    Others: Map<int * float, Explorer>
    /// The entry whose run is under way, and the evaluations at which that pauses.
    Polishing: (Entry * float) option
    /// The points tried in all and when the best last changed, and the runs since that have gained nothing.
    Tried: int
    GainedAt: int
    Unrewarded: int
    /// The surrogate's batches in a row that had no untried point.
    Vain: int
    Verdict: Stop option
}

/// The kinds of work in a search with integers.
[<RequireQualifiedAccess>]
module internal LatticeSteps =
    /// How far ψ has fallen from the start, or from its usual value if the start was lower.
    let private fall (state: LatticeState) : float =
        let values = state.Entries |> List.map Entry.value
        List.max [
            (LocalRun.answer state.Outset).UpperValue
            Sample.medianOr 0.0 (Array.ofList values)
            values.Head
        ]
        - values.Head

    let tolerance (context: Context) (state: LatticeState) : float =
        Tolerance.gap context Tolerance.BySolves (not state.Scenarios.Random.IsEmpty) (fall state)

    /// The state with these entries, best first. A run's answer stays ahead of a lower value that may be luck: one within
    /// the noise, or at the same integers within the noise bound of a loosely solved follower.
    let ranked (task: LatticeTask) (context: Context) (entries: Entry list) (state: LatticeState) : LatticeState =
        let counts, pattern = context.Layout.OfUpper, Entry.choice >> Lattice.pattern task.Lattice
        let sorted = Entry.ranked counts entries
        let isAsGood (own: Entry) =
            let lowest = sorted.Head
            Entry.breaches counts sorted own = 0.0
            && if state.Scenarios.Random.IsEmpty then
                   pattern own = pattern lowest
                   && Entry.value own - Entry.value lowest < LooseShare * fall { state with Entries = sorted }
               else
                   not (Sample.isAbove 0.0 (Trial.rises lowest.Valued own.Valued))
        let ordered =
            match sorted |> List.tryFindIndex (fun one -> one.Polish.Spent > 0.0) with
            | Some k when isAsGood sorted[k] -> sorted[k] :: List.removeAt k sorted
            | _ -> sorted
        // Only the best points' models are used again, and each is as large as a Hessian.
        let lightened (k: int) (entry: Entry) =
            if k < Carried then entry else { entry with Models = None }
        { state with Entries = List.mapi lightened ordered }

    /// Takes in some entries. Gives whether the best has changed for a clearly better one.
    let private admit
        (task: LatticeTask)
        (context: Context)
        (found: Entry list)
        (state: LatticeState)
        : LatticeState * bool =
        let next = ranked task context (state.Entries @ found) state
        let hasGained =
            match state.Entries, next.Entries with
            | before :: _, best :: _ ->
                not (obj.ReferenceEquals(before, best))
                && abs (Entry.value before - Entry.value best) > tolerance context next
            | _ -> not found.IsEmpty
        next, hasGained

    let visit
        (task: LatticeTask)
        (context: Context)
        (choices: float[][])
        (state: LatticeState)
        : Ask<LatticeState * bool> =
        let best = List.tryHead state.Entries
        let warm = best |> Option.fold (fun _ own -> own.Valued.Reply) context.Task.StartY
        let take (k: int) (x: float[]) =
            Entry.take (task, Context.part k context, state.Scenarios) (best |> Option.bind _.Models) (x, warm)
        Ask.all (Array.mapi take choices)
        |> Ask.map (fun found ->
            let counted = {
                state with
                    Unanswered = History.failures choices found @ state.Unanswered
                    Tried = state.Tried + choices.Length
            }
            let next, hasGained = admit task context (List.choose id (List.ofArray found)) counted
            let isNews =
                hasGained
                && best
                   |> Option.forall (fun own ->
                       Lattice.pattern task.Lattice (Entry.choice own)
                       <> Lattice.pattern task.Lattice (Entry.choice next.Entries.Head))
            (if isNews then { next with GainedAt = next.Tried; Unrewarded = 0 } else next), hasGained)

    /// The scenarios with some rivals first. Older ones stay for as long as there is room.
    let withRivals (context: Context) (found: Case list) (scenarios: Scenarios) : Scenarios =
        let box = (Scales.bounds context.Task).OfY
        let isAmong (cases: Case list) (one: Case) =
            Harm.places one.Harms cases
            |> Array.exists (fun y -> BoxObjective.distance box y one.At <= GlobalConstants.SameBasin)
        if List.forall (isAmong scenarios.Rivals) found then
            scenarios
        else
            let older = List.filter (isAmong found >> not) scenarios.Rivals
            {
                scenarios with
                    Rivals = List.truncate (max found.Length (2 * (context.Task.StartX.Length + 1))) (found @ older)
                    Revision = scenarios.Revision + 1
            }

    let history (state: LatticeState) : History = {
        Trials = List.map _.Valued state.Entries
        Failed = state.Unanswered
        Earlier = state.Earlier
    }

    /// The values of ψ that one batch may ask for.
    let batchSize (context: Context) (state: LatticeState) : int =
        let each =
            if List.contains Respond state.Scenarios.Random then
                float state.Scenarios.Seeds.Length
            else
                1.0
        max 1 (int (min (float context.Layout.BatchSize) (context.Responses / each)))

    /// The scenarios, with the levels that the referee finds random at a run's answer, within so many evaluations and solves.
    let private inspected
        (context: Context)
        (allowed: int * int)
        (run: LocalRun)
        (scenarios: Scenarios)
        : Ask<Scenarios> =
        LocalRun.appraise Looking allowed run
        |> Ask.map (fun report ->
            let found =
                report.RandomLevels |> List.filter (fun level -> not (level.IsLower && OwnSolver.isGiven context))
            { scenarios with Random = List.distinct (scenarios.Random @ found) })

    /// Noise may be rare, or absent at the start, so the leader's cost is tried on many seeds at the best point.
    let inspect (context: Context) (best: Entry) (state: LatticeState) : Ask<LatticeState> =
        let seeds = Measurements.seedsFor (context.Spent + context.Left)
        inspected context (4 * seeds, 0) best.Polish state.Scenarios
        |> Ask.map (fun scenarios -> { state with Scenarios = scenarios; Inspected = Entry.choice best })

    /// The scenarios after a glance at the noise at the starts of some runs, with a solve for each while there are any.
    let glanced (context: Context) (runs: LocalRun list) (scenarios: Scenarios) : Ask<Scenarios> =
        let solves (k: int) =
            if context.Task.LowerNoise.IsExact || float k >= context.Responses then 0 else 1
        Ask.all [| for k, run in List.indexed runs -> inspected context (Glance, solves k) run scenarios |]
        |> Ask.map (fun found -> {
            scenarios with
                Random = List.distinct (scenarios.Random @ List.collect _.Random (List.ofArray found))
        })

    /// Values the start, and glances at the noise there.
    let opening (task: LatticeTask) (context: Context) (state: LatticeState) : Ask<LatticeState> =
        let (x, y), given = LocalRun.pair state.Outset, (task, context, state.Scenarios)
        ask {
            let! found =
                if OwnSolver.isGiven context then
                    Entry.create given None x [| y |]
                else
                    Entry.take given None (x, y)
            let! scenarios = glanced context [ state.Outset ] state.Scenarios
            return {
                state with
                    Scenarios = scenarios
                    Entries = Option.toList found
                    Unanswered = History.failures [| x |] [| found |]
                    Explorer = {
                        state.Explorer with
                            Design = LatticeDesign.create task.Lattice context x (Key.child 1 context.Key)
                    }
            }
        }

    /// Each choice that has been tried, with its best entry.
    let bestByChoice (task: LatticeTask) (entries: Entry list) : ((int * float) * Entry) list =
        entries
        |> List.collect (fun entry -> [
            for choice in Lattice.choices task.Lattice (Entry.choice entry) -> choice, entry
        ])
        |> List.distinctBy fst

    /// ψ at a pair of an entry's. A random follower is solved there again.
    let private revalued
        (context: Context)
        (scenarios: Scenarios)
        (models: LevelModel option)
        (x: float[], y: float[])
        : Ask<Trial option> =
        if scenarios.Random |> List.forall _.IsUpper then
            Entry.trial context scenarios x [| y |]
        else
            Entry.respond context scenarios models (x, y)
            |> Attempt.bind (_.Each >> Entry.trial context scenarios x)

    /// One iteration of the run under way. When it ends or pauses, its answer takes the place of its start.
    let polish
        (task: LatticeTask)
        (context: Context)
        (entry: Entry, until: float)
        (state: LatticeState)
        : Ask<LatticeState> =
        ask {
            let! run = LocalRun.step (Context.allowance Briefly (until - entry.Polish.Spent) context) entry.Polish
            let going, answer = { entry with Polish = run }, LocalRun.answer run
            if run.Spent < until && not (LocalRun.hasEnded run) then
                return { state with Polishing = Some(going, until) }
            else
                let rivals = (LocalRun.known run).Found.Rivals
                let! scenarios = inspected context (0, 0) run state.Scenarios |> Ask.map (withRivals context rivals)
                let isSame = answer.Y = entry.Valued.Reply || scenarios.Random |> List.exists (_.IsUpper >> not)
                let! found =
                    if answer.X = Entry.choice entry && isSame then
                        Done None
                    else
                        revalued
                            context
                            { scenarios with Random = state.Scenarios.Random }
                            entry.Models
                            (answer.X, answer.Y)
                // The run knows better than any other point at its integers, whose y may be a little off.
                let pattern = Lattice.pattern task.Lattice >> (=) (Lattice.pattern task.Lattice answer.X)
                // Only in a worst case is a value from the wrong basin a bound on the true one.
                let isOutdated (one: Entry) =
                    not context.Layout.IsWorstCase && one.Against |> Option.exists ((>) scenarios.Revision)
                let own, others =
                    state.Entries |> List.filter (isOutdated >> not) |> List.partition (Entry.choice >> pattern)
                let polished = { going with Valued = defaultArg found entry.Valued; Against = None }
                let higher =
                    own
                    |> List.filter (fun one ->
                        (Entry.value one > Entry.value polished + tolerance context state
                         || not (LocalRun.isFeasible run))
                        && Entry.choice one <> answer.X)
                let next = ranked task context (polished :: others @ higher) { state with Scenarios = scenarios }
                return {
                    next with
                        Inspected = answer.X
                        Polishing = None
                        Unrewarded =
                            if obj.ReferenceEquals(next.Entries.Head, polished) then 0 else state.Unrewarded + 1
                }
        }

    /// Values the best points, and the best with each choice, again on more scenarios, and forgets the others.
    let resample (task: LatticeTask) (context: Context) (state: LatticeState) : Ask<LatticeState> =
        let count = int GrowingSample.Growth * state.Scenarios.Seeds.Length
        let scenarios = { state.Scenarios with Seeds = Key.seeds count (Key.child -2 context.Key) }
        let again (k: int) (entry: Entry) =
            let own, x, y = Context.part k context, Entry.choice entry, entry.Valued.Reply
            if entry.Polish.Spent > 0.0 then
                revalued own scenarios None (x, y) |> Attempt.map (fun valued -> { entry with Valued = valued })
            elif scenarios.Random |> List.forall _.IsUpper then
                Entry.create (task, own, scenarios) entry.Models x [| y |]
            else
                Entry.take (task, own, scenarios) None (x, y)
        List.truncate Carried state.Entries @ List.map snd (bestByChoice task state.Entries)
        |> List.distinctBy Entry.choice
        |> List.mapi again
        |> Array.ofList
        |> Ask.all
        |> Ask.map (fun found ->
            ranked task context (List.choose id (List.ofArray found)) {
                state with
                    Scenarios = scenarios
                    GainedAt = state.Tried
            })

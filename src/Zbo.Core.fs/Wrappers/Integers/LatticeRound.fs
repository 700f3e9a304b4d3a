/// What a search with integers does next. The surrogate proposes points, runs with the integers held polish the best of
/// them, and the search ends once nothing has come of either for long, nor of any unit move.
[<RequireQualifiedAccess>]
module internal Zbo.Core.LatticeRound

open Zbo.Core.IntegerConstants

/// The check that no unit move of an integer gains more than the slack, from what each adds to ψ on a set of scenarios.
/// The scenarios do not show what noise in the follower's cost leaves in y.
let risesAround (random: Level list, scenarios: int) (slack: float) (rises: float[] list) : CheckFinding =
    if not random.IsEmpty && (scenarios < NoiseTest.MostSeeds || List.contains Lower random) then
        CheckFinding.Refuted "The scenarios cannot show whether a unit move is better."
    elif rises |> List.forall (fun each -> Array.forall ((<=) 0.0) each || Sample.isAbove -slack each) then
        CheckFinding.Passed
    else
        CheckFinding.Refuted "A unit move may be better: another choice, or the next value of one variable."

/// The unit moves from the best point, but for those that an earlier run of the solver has shown to be no better.
let private moves (task: LatticeTask) (context: Context) (best: Entry) (state: LatticeState) : float[][] =
    let isFeasible = Entry.breaches context.Layout.OfUpper state.Entries best = 0.0
    Lattice.neighbours task.Lattice context.Task.XRegion (Entry.choice best)
    |> Array.except [
        for one in state.Earlier do
            if one.IsMeasured && isFeasible && state.Scenarios.Random.IsEmpty && one.Read[0] > Entry.value best then
                one.Where
    ]

/// That check on the feasible unit moves from the best point, once all have been tried.
let unitMoves (task: LatticeTask) (context: Context) (state: LatticeState) : CheckFinding =
    match state.Entries |> List.tryHead |> Option.map (fun best -> best, moves task context best state) with
    | Some(best, near) when Array.forall (History.isTried (LatticeSteps.history state)) near ->
        let breach = Entry.breaches context.Layout.OfUpper state.Entries
        state.Entries
        |> List.filter (fun entry -> Array.contains (Entry.choice entry) near && breach entry = 0.0)
        |> List.map (_.Valued >> Trial.rises best.Valued)
        |> risesAround (state.Scenarios.Random, state.Scenarios.Seeds.Length) (LatticeSteps.tolerance context state)
    | Some _ -> CheckFinding.Skipped Verdicts.CutShort
    | None -> CheckFinding.Refuted "The follower has no answer at any point that was tried."

let private ended (task: LatticeTask) (context: Context) (held: Report option) (state: LatticeState) : LatticeState = {
    state with
        Verdict = held |> Option.map (Verdicts.amended "unit-moves" (unitMoves task context state) >> _.Reason)
}

/// Ends the search, unless a unit move shows noise that the best point does not, as a risk does beside doing nothing.
let private closed (task: LatticeTask) (context: Context) (best: Entry) (state: LatticeState) : Ask<LatticeState> =
    let near = moves task context best state
    let unseen = [
        for entry in state.Entries do
            if entry.Polish.Spent = 0.0 && Array.contains (Entry.choice entry) near then
                entry.Polish
    ]
    LatticeSteps.glanced context unseen state.Scenarios
    |> Ask.map (fun scenarios ->
        if scenarios.Random = state.Scenarios.Random then
            ended task context (LocalRun.report best.Polish) state
        else
            { state with Scenarios = scenarios })

/// The entry at other integers that deserves a run: while those have gained, or if it makes a choice that none has had.
let private rival (task: LatticeTask) (context: Context) (state: LatticeState) : Entry option =
    let polished = state.Entries |> List.filter (fun one -> one.Polish.Spent > 0.0) |> List.map Entry.choice
    let patterns, made =
        List.map (Lattice.pattern task.Lattice) polished, List.collect (Lattice.choices task.Lattice) polished
    let isDeserving (x: float[]) =
        Lattice.isMixed task.Lattice x
        && not (List.contains (Lattice.pattern task.Lattice x) patterns)
        && (state.Unrewarded < MostUnrewarded || not (List.except made (Lattice.choices task.Lattice x)).IsEmpty)
    Entry.byMerit context.Layout.OfUpper state.Entries |> List.tryFind (Entry.choice >> isDeserving)

/// The next piece of work, once some point has been valued.
let private next (task: LatticeTask) (context: Context) (best: Entry) (state: LatticeState) : Ask<LatticeState> =
    let lattice, scenarios, idle = task.Lattice, state.Scenarios, state.Tried - state.GainedAt
    let size, isFew = lattice.Length + 4, OwnSolver.isGiven context && not context.Exploration.IsBriefly
    let history = LatticeSteps.history state
    let untried = moves task context best state |> Array.filter (History.isTried history >> not)
    let report = LocalRun.report best.Polish
    let random = scenarios.Random
    // Four times the scenarios cost about that much more than the last set, for two points a variable.
    let solves =
        if List.contains Respond random then
            2.0 * GrowingSample.Growth * float (scenarios.Seeds.Length * size)
        else
            0.0
    let canResample = context.Left > ResampleRoom * context.Spent && context.Responses > solves
    let isRaw = best.Polish.Spent = 0.0 && Lattice.isMixed lattice (Entry.choice best)
    let other = lazy (if isFew || not random.IsEmpty then None else rival task context state)
    // A solve goes with an evaluation of the leader's cost.
    let left =
        if context.Layout.HasLowerCost then
            context.Left
        else
            min context.Left (2.0 * float scenarios.Seeds.Length * context.Responses)
    let polishing (share: float) (entry: Entry) =
        Done { state with Polishing = Some(entry, entry.Polish.Spent + share * max 1.0 left) }
    let patience = max (BeforeEnding * size) state.GainedAt * (if task.IsGlobal then 3 else 1)
    let isUnspent =
        isFew
        && context.Responses >= 1.0
        && state.Vain < MostVain
        && float (state.Entries.Length + state.Unanswered.Length) < Lattice.count lattice
    let isEarly =
        isUnspent
        && not state.Others.IsEmpty
        && idle < patience
        && context.Responses > LastShare * float state.Tried
    // No run can find its way to a constraint that shows no slope.
    if
        idle < BeforePolishing * size
        || isEarly
        || (History.isBlind history && (idle < patience || isUnspent))
    then
        LatticeExploring.run task context state
    elif random.IsEmpty && state.Inspected <> Entry.choice best then
        LatticeSteps.inspect context best state
    elif isRaw && random.IsEmpty then
        polishing RunShare best
    elif untried.Length > 0 then
        LatticeSteps.visit task context (Array.truncate (LatticeSteps.batchSize context state) untried) state
        |> Ask.map fst
    elif not random.IsEmpty && canResample && not (unitMoves task context state).IsPassed then
        LatticeSteps.resample task context state
    elif isRaw then
        polishing RunShare best
    elif other.Value.IsSome then
        polishing RunShare other.Value.Value
    elif
        (idle < patience && random.IsEmpty)
        || (isUnspent
            && idle < 2 * int Allowance.FewCalls
            && (report.IsSome || context.Responses > 2.0 * float context.Solves))
    then
        LatticeExploring.run task context state
    elif report.IsNone then
        polishing infinity best
    else
        closed task context best state

/// The untried least points of the parabolas through the best point.
let private leaps (task: LatticeTask) (context: Context) (state: LatticeState) : float[][] =
    let history = LatticeSteps.history state
    match state.Entries with
    | best :: _ when state.Scenarios.Random.IsEmpty ->
        Lattice.vertices task.Lattice history best.Valued
        |> Array.choose (Admissible.settled task.Lattice context.Task.XRegion)
        |> Array.filter (History.isTried history >> not)
    | _ -> [||]

let private work (task: LatticeTask) (context: Context) (state: LatticeState) : Ask<LatticeState> =
    let ahead = leaps task context state
    match state.Polishing, state.Entries with
    | _, [] when state.Unanswered.IsEmpty -> LatticeSteps.opening task context state
    | Some running, _ -> LatticeSteps.polish task context running state
    | _, best :: _ when Scales.hasRunOff context.Task (Entry.choice best) ->
        Done { state with Verdict = Some Stop.Diverged }
    | _ when state.Explorer.Design.Length > 0 -> LatticeExploring.run task context state
    | _ when ahead.Length > 0 ->
        LatticeSteps.visit task context (Array.truncate (LatticeSteps.batchSize context state) ahead) state
        |> Ask.map fst
    | _, best :: _ -> next task context best state
    | _ when state.Tried < BeforeEnding * (task.Lattice.Length + 4) -> LatticeExploring.run task context state
    // The follower has no answer anywhere. The run at the start finds out why.
    | _ ->
        LocalRun.step (Context.allowance Briefly context.Left context) state.Outset
        |> Ask.map (fun run -> ended task context (LocalRun.report run) { state with Outset = run })

/// One iteration.
let run (task: LatticeTask) (context: Context) (state: LatticeState) : Ask<LatticeState> =
    work task context state |> Ask.bind (LatticeExchange.upheld task (Context.part -3 context))

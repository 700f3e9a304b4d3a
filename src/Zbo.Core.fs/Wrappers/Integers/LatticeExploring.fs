/// The surrogate's part in a search with integers. Most batches lie around the best point. Some go to a choice that the
/// best point has not made, around that choice's own best point, since one whose variables are still untuned looks poor.
[<RequireQualifiedAccess>]
module internal Zbo.Core.LatticeExploring

open Zbo.Core.IntegerConstants

let private centre (context: Context) (state: LatticeState) : float[] =
    List.tryHead state.Entries |> Option.fold (fun _ -> Entry.choice) context.Task.StartX

/// The best feasible ψ that was found with each choice, and the model of ψ through the best point.
let slices (task: LatticeTask) (context: Context) (state: LatticeState) : SliceFound list = [
    if not state.Entries.IsEmpty then
        let breach, x = Entry.breaches context.Layout.OfUpper state.Entries, centre context state
        let found =
            LatticeSteps.bestByChoice task (List.filter (breach >> (=) 0.0) state.Entries) |> List.sortBy fst
        for index, own in List.groupBy (fst >> fst) found do
            let positions, values = Array.unzip [| for (_, word), entry in own -> word, Entry.value entry |]
            { Index = index; Positions = positions; Means = values; Edges = Array.zip values values }
        yield!
            Slices.through
                (Lattice.chart task.Lattice context x, not state.Scenarios.Random.IsEmpty)
                (x, LatticeSteps.history state)
]

/// A batch of an explorer's points around an x, with some choices kept as they are there. Gives whether the best point has
/// gained, and the explorer once it has been told whether that was encouraging.
let private batch
    (task: LatticeTask, context: Context)
    (x: float[], kept: int list)
    (explorer: Explorer)
    (state: LatticeState)
    : Ask<LatticeState * bool * (bool -> Explorer)> =
    let whole, history = Lattice.chart task.Lattice context x, LatticeSteps.history state
    let pinned = Array.mapi (fun i bound -> if List.contains i kept then (whole.SiteOf x)[i] else bound)
    let chart = { whole with Room = { Min = pinned whole.Room.Min; Max = pinned whole.Room.Max } }
    let proposed, next =
        (if Explorer.isShrunk explorer then Explorer.reopened explorer else explorer)
        |> Explorer.next
            (chart, not state.Scenarios.Random.IsEmpty)
            (x, history)
            (fun _ -> false)
            (LatticeSteps.batchSize context state, Key.child -2 context.Key)
    let choices = proposed |> Array.distinct |> Array.filter (History.isTried history >> not)
    // Finding none untried counts as a try, so that the search can end.
    LatticeSteps.visit task context choices { state with Tried = state.Tried + (if choices.Length = 0 then 1 else 0) }
    |> Ask.map (fun (after, hasGained) ->
        after, hasGained, fun isEncouraging -> Explorer.told chart (max 1 choices.Length) isEncouraging next)

/// The choice whose turn it is, if the others have had too few: the one that has had fewest, for its rank.
let private due (task: LatticeTask) (context: Context) (state: LatticeState) : ((int * float) * Entry) option =
    let turns (choice: int * float) =
        state.Others.TryFind choice |> Option.fold (fun _ own -> own.Proposed) 0
    let had, made = Seq.sumBy turns state.Others.Keys, Lattice.choices task.Lattice (centre context state)
    if state.Explorer.Design.Length > 0 || float had >= OthersShare * float state.Explorer.Proposed then
        None
    else
        LatticeSteps.bestByChoice task state.Entries
        |> List.filter (fun (choice, _) -> not (List.contains choice made))
        |> List.indexed
        |> List.sortBy (fun (rank, (choice, _)) -> float (turns choice + 1) * sqrt (float (rank + 1)))
        |> List.tryHead
        |> Option.map snd

/// One batch.
let run (task: LatticeTask) (context: Context) (state: LatticeState) : Ask<LatticeState> =
    match due task context state with
    | Some(choice, best) ->
        let needs = Variable.conditions task.Lattice
        let rec ancestry (i: int) =
            i :: List.collect (fst >> ancestry) needs[i]
        batch
            (task, context)
            (Entry.choice best, ancestry (fst choice))
            (defaultArg (state.Others.TryFind choice) (Explorer.reopened Explorer.start))
            state
        |> Ask.map (fun (next, _, told) ->
            let isBettered =
                LatticeSteps.bestByChoice task next.Entries
                |> List.exists (fun (own, entry) -> own = choice && Entry.choice entry <> Entry.choice best)
            { next with Others = state.Others.Add(choice, told isBettered) })
    | None ->
        batch (task, context) (centre context state, []) state.Explorer state
        |> Ask.map (fun (next, hasGained, told) -> {
            next with
                Explorer = told hasGained
                Vain =
                    if
                        next.Entries.Length + next.Unanswered.Length = state.Entries.Length + state.Unanswered.Length
                    then
                        state.Vain + 1
                    else
                        0
        })

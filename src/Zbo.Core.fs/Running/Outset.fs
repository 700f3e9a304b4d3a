/// The first evaluations of a run: the whole replies at its start.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Outset

let private onLevels (levels: Level list) (scheme: Scheme<'State>) : Ask<FirstReplies option> =
    let problem, layout = scheme.Task, scheme.Layout
    let onSeed (seed: int) =
        let at (y: float[]) =
            Ask.replies (
                Batch.ofPoints [| for level in levels -> { Level = level; X = problem.StartX; Y = y; Seed = seed } |]
            )
            |> Ask.map (fun replies -> if Array.forall Vec.isFinite replies then Some replies else None)
        attempt {
            let! y =
                if Layout.hasSolver layout then
                    OwnSolver.respond seed problem.StartX problem.StartY
                else
                    Done(Some problem.StartY)
            let! costs = at y
            let lower = if layout.HasLowerCost then Array.last costs else [| 0.0 |]
            return { FirstY = y; Replies = [| costs[0]; lower |]; FirstSeed = seed }
        }
    let seeds = Key.seeds 2 (Key.child -1 scheme.RunKey)
    onSeed seeds[0] |> Ask.bind (fun found -> if found.IsSome then Done found else onSeed seeds[1])

let private levels (layout: Layout) : Level list =
    if layout.HasLowerCost then [ Upper; Lower ] else [ Upper ]

/// The replies as a method sees them. None if the black box fails there. Another seed is tried too, since a simulator
/// may fail on one scenario alone.
let evaluate (scheme: Scheme<'State>) : Ask<FirstReplies option> = onLevels (levels scheme.Layout) scheme

/// The same as the black box gives them, where one cost may stand for both.
let ofBlackBox (scheme: Scheme<'State>) : Ask<FirstReplies option> =
    onLevels (levels scheme.Layout |> List.distinctBy (fun level -> Layout.sentAs level scheme.Layout)) scheme

/// The x that are tried where the follower has no answer at the start.
[<Literal>]
let Tries = 200

/// Opens at the first of some x that the solver does not rule out. `create` is given those that it has.
let anywhere
    (create: float[] -> float[] list -> Scheme<obj>)
    (starts: seq<float[]>)
    : Ask<(Scheme<obj> * FirstReplies) option> =
    let all = Seq.cache (Seq.distinct starts)
    let rec from (ruledOut: float[] list) (x: float[]) =
        let scheme = create x ruledOut
        // No other seed is asked about an x that has been ruled out.
        let answer (isRuledOut: bool) (batch: Batch) =
            if isRuledOut then
                Done(Array.create (batch.Count * Layout.width batch scheme.Layout) nan, true)
            else
                Ask.values batch |> Ask.map (fun values -> values, Ledger.isRuledOut values[0])
        Ask.through answer false (ofBlackBox scheme)
        |> Ask.bind (function
            | _, true ->
                Seq.tryItem (ruledOut.Length + 1) all |> Option.fold (fun _ -> from (x :: ruledOut)) (Done None)
            | found, _ -> Done(found |> Option.map (fun replies -> scheme, replies)))
    from [] (Seq.head all)

/// The first evaluations of a run: the whole replies at its start.
[<RequireQualifiedAccess>]
module internal Zbo.Core.FirstReplies

let private onLevels (levels: Level list) (scheme: Scheme<'State>) : Ask<(Opening * float[][]) option> =
    let problem, layout = scheme.Method.Problem, scheme.Layout
    let onSeed (seed: int) =
        let at (levels: Level list) (y: float[]) =
            Ask.replies (
                Batch.ofPoints [| for level in levels -> { Level = level; X = problem.StartX; Y = y; Seed = seed } |]
            )
            |> Ask.map (fun replies -> if Array.forall Vec.isFinite replies then Some replies else None)
        attempt {
            let! answers =
                at
                    [
                        if Layout.hasSolver layout then
                            Respond
                    ]
                    problem.StartY
            let! costs = at levels (defaultArg (Array.tryHead answers) problem.StartY)
            let lower = if layout.HasLowerCost then Array.last costs else [| 0.0 |]
            return
                { UpperAtStart = costs[0][0]; LowerAtStart = lower[0]; OpeningSeed = seed },
                Array.append [| costs[0]; lower |] answers
        }
    let seeds = Key.seeds 2 (Key.child -1 scheme.Method.Key)
    onSeed seeds[0] |> Ask.bind (fun found -> if found.IsSome then Done found else onSeed seeds[1])

let private levels (layout: Layout) : Level list =
    if layout.HasLowerCost then [ Upper; Lower ] else [ Upper ]

/// The replies as a method sees them. None if the black box fails there. Another seed is tried too, since a simulator
/// may fail on one scenario alone.
let evaluate (scheme: Scheme<'State>) : Ask<(Opening * float[][]) option> = onLevels (levels scheme.Layout) scheme

/// The same as the black box gives them, where one cost may stand for both.
let ofBlackBox (scheme: Scheme<'State>) : Ask<(Opening * float[][]) option> =
    onLevels (levels scheme.Layout |> List.distinctBy (fun level -> Layout.sentAs level scheme.Layout)) scheme

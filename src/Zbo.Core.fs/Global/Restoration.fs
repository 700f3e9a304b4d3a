/// Searches x's whole box for a point that meets the constraints, once a local search has failed to reach one.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Restoration

open Zbo.Core.GlobalConstants

/// A box, cut to so many lengths around a point where it has no bound.
let private around (centre: float[]) (lengths: float[]) (box: Box) : Box =
    let side (sign: float) (bounds: float[]) =
        bounds
        |> Array.mapi (fun i bound -> if abs bound < infinity then bound else centre[i] + sign * lengths[i])
    { Min = side -1.0 box.Min; Max = side 1.0 box.Max }

/// The violation of the leader's constraints, with the follower solved from a y at random. An x at which the follower
/// has no feasible answer gives none.
let private objective
    (context: Context)
    (problem: GlobalProblem)
    (width: float)
    (x: float[], y: float[])
    : BoxObjective<Pair * float> =
    let lengths = Vec.scale width problem.Domain.Lengths
    let start (key: Key) =
        if OwnSolver.isGiven context then
            y
        else
            Array.head (
                Sample.latinHypercube
                    (around y (Domain.inY problem.Domain lengths) (GlobalProblem.boxOf InY problem))
                    1
                    key
            )
    let look (key: Key) (place: float[]) =
        let own = Region.project context.Task.XRegion place
        attempt {
            let! found =
                GlobalProblem.follow { context with Key = key } problem TrialCloseness own (start (Key.child -1 key))
            let! cost, violation = GlobalProblem.read problem problem.OfLeader own found.Reply
            return (if context.Aim.IsMinimum then violation else 0.0), ((own, found.Reply), cost)
        }
    {
        Extent = around x (Domain.inX problem.Domain lengths) (GlobalProblem.boxOf InX problem)
        Look = look
        Abreast = max MostAbreast context.Layout.BatchSize
    }

/// A feasible pair, or one that breaks the constraints by half as much as this one does. Samples follow one another,
/// each further out where there are no bounds, until one has a feasible point or has become too dear.
let search (given: Context) (pair: Pair) : Ask<Pair option> =
    let context = if given.Aim.IsMinimum then given else Context.heldAt pair given
    let count, key = LeaderPerVariable * ((fst pair).Length + 1), Key.child 1 context.Key
    let most = min (Tolerance.worthSpending context) (context.Left / 2.0)
    let rounds = if Problem.isHeld context.Task then 1.0 else context.Responses / 2.0 / float count
    let best (found: SamplePoint<Pair * float>[]) =
        found |> Array.sortBy (fun one -> one.Merit, snd one.Seen) |> Array.truncate 1
    let rec from (problem: GlobalProblem) (round: int) (left: float) (sofar: SamplePoint<Pair * float>[]) =
        if sofar |> Array.exists (fun one -> one.Merit = 0.0) || float round > rounds then
            Done sofar
        else
            BoxObjective.scatter (objective context problem (float round) pair) count (Key.child round key)
            |> Ask.within (int left)
            |> Attempt.counted
            |> Ask.bind (function
                | Some(found, spent) ->
                    from problem (round + 1) (left - max 1.0 spent) (best (Array.append sofar found))
                | None -> Done sofar)
    attempt {
        let! problem = GlobalProblem.measure (Context.part 0 context) pair
        let! known =
            BoxObjective.survey (objective context problem 1.0 pair) (Key.child 0 key) [|
                fst pair
                context.Task.StartX
            |]
            |> surely
        let! found = from problem 1 most (best known) |> Ask.map Array.tryHead
        let here =
            known
            |> Array.tryFind (fun one -> one.Place = fst pair)
            |> Option.fold (fun _ one -> one.Merit) infinity
        return! Done(if found.Merit <= here / 2.0 then Some(fst found.Seen) else None)
    }

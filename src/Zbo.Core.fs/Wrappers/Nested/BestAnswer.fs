/// The follower's answer to an x: among its best, the one that the rule for ties gives the leader.
[<RequireQualifiedAccess>]
module internal Zbo.Core.BestAnswer

open Zbo.Core.NestedConstants

/// Some ties with the one that the rule picks first. One that breaks a constraint of the leader's is worse than any that does not.
let private ordered (query: Query) (ties: Answered[]) : Ask<Answered[]> =
    let order (replies: float[][]) =
        Array.zip ties replies |> Array.filter (snd >> Vec.isFinite) |> Knowledge.byRule query
    if ties.Length > 1 then
        Knowledge.read query Upper (Array.map _.Taken ties) |> Ask.map order
    else
        Done ties

/// The follower's best answers from a warm start, with the leader's first, and what has been learnt. There may be none.
let find (query: Query) (known: Knowledge) (warm: float[]) : Ask<Answered[] * Knowledge> =
    let context = query.Whole
    let others = [|
        yield! known.Starts
        for k in 1 .. (if query.IsChallenge then Starts else 0) do
            Admissible.scattered query.Own 1.0 (Key.child k context.Key)
    |]
    let search (y: float[]) =
        ask {
            let! found = PatternSearch.run query known (Array.map2 Variable.nearest query.Own y, others)
            let all = Array.ofSeq found.Seen.Values
            let ties = Knowledge.ties query found.Learnt all
            let! rivals =
                Ask.all (
                    ties
                    |> Array.map (fun one ->
                        RealTies.around query found.Learnt (Knowledge.level query found.Learnt ties, others) one)
                )
            let! answers =
                ordered
                    query
                    (Knowledge.ties query found.Learnt (Array.append ties (Array.collect fst (Array.concat rivals))))
            return
                answers,
                {
                    found.Learnt with
                        Tilts = Map(Seq.append (Map.toSeq known.Tilts) (Array.choose snd (Array.concat rivals)))
                }
        }
        |> Knowledge.averaged context.Layout known
    if OwnSolver.isGiven context then
        OwnSolver.respond known.SeedsOf[Lower].[0] query.Plan warm
        |> Ask.bind (Option.fold (fun _ -> search) (Done([||], known)))
    else
        search warm

/// The values of a batch of the leader's search, whose solves are answered here. Each x is solved once.
let answer
    (whole: Context, own: Variable[], inner: Layout)
    (known: Knowledge)
    (batch: Batch)
    : Ask<float[] * Knowledge> =
    let read = batch.Reader()
    let points =
        Array.init batch.Count (fun i ->
            let point = read i in { point with X = Array.copy point.X; Y = Array.copy point.Y })
    let solves, costs = points |> Array.partition _.Level.IsRespond
    let solve (point: Point) =
        let query = {
            Whole = { whole with Key = Key.ofPoint (point.X, [||]) whole.Key }
            Own = own
            Plan = point.X
            IsChallenge = false
        }
        find query known point.Y |> Ask.map (fun (found, learnt) -> (point.X, Array.tryHead found), learnt)
    let isNew (point: Point) =
        not (known.Replied.ContainsKey point.X) && Region.admits whole.Task.XRegion point.X
    ask {
        let! found = Ask.all (solves |> Array.distinctBy _.X |> Array.filter isNew |> Array.map solve)
        and! replies = Ask.replies (Batch.ofPoints costs)
        let next = {
            (Array.tryLast found |> Option.fold (fun _ -> snd) known) with
                Replied = Array.foldBack (fst >> (<||) Map.add) found known.Replied
        }
        let reply (k: int) (point: Point) =
            if point.Level.IsRespond then
                next.Replied.TryFind point.X
                |> Option.flatten
                |> Option.fold (fun _ one -> one.Taken) (Array.create own.Length Ledger.ruledOut),
                k
            else
                replies[k], k + 1
        return Layout.rows batch inner (fst (Array.mapFold reply 0 points)), next
    }

namespace Zbo.Core

/// The replies that may be given without a call, and how many have been.
type internal Recall = {
    Unused: Map<Mark, float[] list>
    Given: int
    /// For each x that a solver without noise has answered, a hash of its latest answer.
    Solved: Map<Mark, Key>
    IsOnce: bool
}

/// Answering a method from a record, and from what a solver without noise has said twice, so that neither is paid for again.
[<RequireQualifiedAccess>]
module internal Recall =
    /// A method that goes round in recorded points must still come to its limit. So the record answers this many calls
    /// for each of its own, and no more.
    [<Literal>]
    let private MostUses = 200

    /// Whether a level has given one reply on several seeds, and never two replies at one point.
    let private ignoresSeeds (calls: Call[]) : bool =
        let repeats =
            calls
            |> Array.groupBy (fun call -> call.Asked.X, (if call.Asked.Level.IsRespond then [||] else call.Asked.Y))
            |> Array.map snd
        let varies (part: Call -> 'T) (own: Call[]) = (Array.distinctBy part own).Length > 1
        Array.exists (varies _.Asked.Seed) repeats
        && not (Array.exists (varies (_.Replied >> Array.map System.BitConverter.DoubleToInt64Bits)) repeats)

    /// Takes in a solver's answer. The second at an x shows whether the warm start matters. If it does not, no third is
    /// asked for. Among integers alone no gap rests on that, and one answer will do.
    let private learn (own: Mark) (reply: float[]) (recall: Recall) : Recall =
        let hash, isRuledOut = Key.ofPoint (reply, [||]) (Key.ofSeed 0), Ledger.isRuledOut reply[0]
        let noted = { recall with Solved = recall.Solved.Add(own, hash) }
        if not (Vec.isFinite reply || isRuledOut) then
            recall
        elif isRuledOut || recall.IsOnce || recall.Solved.TryFind own = Some hash then
            { noted with Unused = recall.Unused.Add(own, [ reply ]) }
        else
            noted

    /// A batch's rows, from those that were known and the replies to the others; and the memory after those.
    let private taken
        (layout: Layout)
        (batch: Batch)
        (known: float[][], recall: Recall)
        (paid: ((Choice<Mark, int> * int[]) * float[])[])
        : float[] * Recall =
        let replies =
            Map [
                for (_, places), reply in paid do
                    for i in places -> i, reply
            ]
        let learnt (sofar: Recall) ((call: Choice<Mark, int>, _: int[]), reply: float[]) =
            match call with
            | Choice1Of2 own -> learn own (Array.truncate layout.Answers reply) sofar
            | Choice2Of2 _ -> sofar
        Layout.rows batch layout (known |> Array.mapi (fun i own -> defaultArg (replies.TryFind i) own)),
        Array.fold learnt recall paid

    /// The record as a memory, and what answers a batch from that. A level that is declared repeatable has its replies
    /// again and again. Any other has each once, so that a test for noise still rests on calls that were made.
    let create
        (problem: Problem, layout: Layout)
        (isOnce: bool)
        (calls: Call[])
        : Recall * (Recall -> Batch -> Ask<float[] * Recall>) =
        let isRepeatable (level: Level) =
            let declared = Problem.noise level problem in declared.IsExact || declared.IsRounded
        let seedless =
            [ Upper; Lower; Respond ]
            |> List.filter (fun level ->
                isRepeatable level
                || ((Problem.noise level problem).IsUnknown && ignoresSeeds (Reuse.ofLevel level calls)))
        let mark (point: Point) =
            Memo.mark {
                point with
                    Y = (if point.Level.IsRespond then [||] else point.Y)
                    Seed = (if List.contains point.Level seedless then 0 else point.Seed)
            }
        let take (recall: Recall) (point: Point) =
            let own = mark point
            match recall.Unused.TryFind own with
            | Some(reply :: others) when recall.Given < MostUses * (calls.Length + recall.Solved.Count) ->
                let unused = if isRepeatable point.Level then recall.Unused else recall.Unused.Add(own, others)
                reply, { recall with Unused = unused; Given = recall.Given + 1 }
            | _ -> [||], recall
        let answer (recall: Recall) (batch: Batch) =
            if calls.Length = 0 && Layout.responses batch layout = 0 then
                Ask.values batch |> Ask.map (fun values -> values, recall)
            else
                let read = batch.Reader()
                let known, next = Array.init batch.Count id |> Array.mapFold (fun sofar -> read >> take sofar) recall
                // The solves of one x in a batch are one call.
                let solve (i: int) =
                    if (read i).Level.IsRespond && isRepeatable Respond then
                        Choice1Of2(mark (read i))
                    else
                        Choice2Of2 i
                let paid = Dense.indicesOf (Array.map Array.isEmpty known) |> Array.groupBy solve
                Ask.replies (Batch.subset (Array.map (snd >> Array.head) paid) batch)
                |> Ask.map (Array.zip paid >> taken layout batch (known, next))
        let unused =
            calls
            |> Array.groupBy (_.Asked >> mark)
            |> Array.map (fun (own, same) -> own, [ for call in same -> call.Replied ])
        { Unused = Map unused; Given = 0; Solved = Map.empty; IsOnce = isOnce }, answer

    /// A scheme whose batches are answered so.
    let scheme (recall: Recall, answer: Recall -> Batch -> Ask<float[] * Recall>) (inner: Scheme<obj>) : Scheme<obj> =
        let advance (allowance: Allowance) (state: obj, left: Recall) =
            inner.Advance allowance state |> Ask.through answer left
        let appraise (occasion: Occasion) (allowed: int * int) (state: obj, left: Recall) =
            inner.Appraise occasion allowed state |> Ask.through answer left |> Ask.map fst
        Scheme.boxed {
            Scheme.around fst ((fun first -> inner.Open first, recall), advance) inner with
                Appraise = appraise
        }

/// One cost for both levels. A method still sees two, and the black box is asked for each point once.
[<RequireQualifiedAccess>]
module internal Zbo.Core.OneCost

/// An ask as the black box takes it, with the cost negated for the follower.
let rec private translate (layout: Layout) (memo: Memo) (asked: Ask<'T>) : Ask<'T * Memo> =
    match asked with
    | Done result -> Done(result, memo)
    | Evaluate(batch, resume) ->
        let seen (level: Level) (reply: float[]) =
            if level.IsLower then Array.updateAt 0 -reply[0] reply[.. layout.OfLower.Total] else reply
        Memo.replies (fun level -> Layout.sentAs level layout) batch memo
        |> Ask.bind (fun (replies, next) ->
            Array.map2 seen (Layout.levels batch) replies
            |> Layout.rows batch layout
            |> resume
            |> translate layout next)

/// The scheme for a black box that has the one cost.
let scheme (inner: Scheme<'State>) : Scheme<'State * Memo> =
    let method, layout = inner.Method, Layout.worstCase inner.Layout
    let repeats =
        match method.Problem.UpperNoise with
        | Noise.Unknown -> Tested
        | Noise.Fresh -> AlwaysPaid
        | _ -> NeverPaid
    let opened (opening: Opening) (replies: float[][]) =
        let lower = Array.updateAt 0 -(replies[1][0]) replies[1]
        inner.Open { opening with LowerAtStart = lower[0] } (Array.updateAt 1 lower replies), Memo.empty repeats
    Scheme.create
        (method.Problem, layout, method.Key)
        opened
        (fun allowance (state, memo) -> inner.Advance allowance state |> translate layout memo)
        (fun occasion allowed (state, memo) ->
            inner.Appraise occasion allowed state |> translate layout memo |> Ask.map fst)
        (fst >> method.Current,
         fst >> method.Verdict,
         (fun budget -> fst >> method.Reserve budget),
         fst >> inner.Ceiling)

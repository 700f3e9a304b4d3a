/// One cost for both levels. A method still sees two, and the black box is asked for each point once.
[<RequireQualifiedAccess>]
module internal Zbo.Core.OneCost

/// An ask as the black box takes it, with the cost negated for the follower.
let private translate (layout: Layout) (memo: Memo) (asked: Ask<'T>) : Ask<'T * Memo> =
    let seen (level: Level) (reply: float[]) =
        if level.IsLower then Array.updateAt 0 -reply[0] reply[.. layout.OfLower.Total] else reply
    let answer (known: Memo) (batch: Batch) =
        Memo.replies (fun level -> Layout.sentAs level layout) batch known
        |> Ask.map (fun (replies, next) ->
            Layout.rows batch layout (Array.map2 seen (Layout.levels batch) replies), next)
    Ask.through answer memo asked

/// The scheme for a black box that has the one cost.
let scheme (inner: Scheme<obj>) : Scheme<obj> =
    let layout = Layout.worstCase inner.Layout
    let repeats =
        match inner.Task.UpperNoise with
        | Noise.Unknown -> Tested
        | Noise.Fresh -> AlwaysPaid
        | _ -> NeverPaid
    let opened (first: FirstReplies) =
        let lower = Array.updateAt 0 -(first.Replies[1][0]) first.Replies[1]
        inner.Open { first with Replies = Array.updateAt 1 lower first.Replies }, Memo.empty repeats
    let advance (allowance: Allowance) (state: obj, memo: Memo) =
        inner.Advance allowance state |> translate layout memo
    let appraise (occasion: Occasion) (allowed: int * int) (state: obj, memo: Memo) =
        inner.Appraise occasion allowed state |> translate layout memo |> Ask.map fst
    Scheme.boxed { Scheme.around fst (opened, advance) inner with Layout = layout; Appraise = appraise }

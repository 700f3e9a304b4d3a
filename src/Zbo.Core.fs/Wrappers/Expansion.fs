/// A restated problem whose reply is made of several of the black box's: one for each y that has been added to it.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Expansion

/// A restated run's asks as the black box takes them. `parts` gives the points that one of its points stands for, and
/// `join` its reply from theirs. That fails if any entry does.
let translate
    (layout: Layout, repeats: Repeats)
    (parts: Point -> Point[], join: Point -> Point[] -> float[][] -> float[])
    (asked: Ask<'T>)
    : Ask<'T> =
    let answer (memo: Memo) (batch: Batch) =
        let read = batch.Reader()
        let points =
            Array.init batch.Count (fun i ->
                let own = read i in { own with X = Array.copy own.X; Y = Array.copy own.Y })
        let each = Array.map parts points
        let firsts = each |> Array.scan (fun first own -> first + own.Length) 0
        let row (replies: float[][]) (i: int) (own: Point[]) =
            let joined = join points[i] own (Array.sub replies firsts[i] own.Length)
            if Vec.isFinite joined then joined else Array.create joined.Length nan
        Memo.replies id (Batch.ofPoints (Array.concat each)) memo
        |> Ask.map (fun (replies, next) -> Layout.rows batch layout (Array.mapi (row replies) each), next)
    Ask.through answer (Memo.empty repeats) asked |> Ask.map fst

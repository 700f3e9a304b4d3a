namespace Zbo.Core

open System

/// The scenarios that a measurement averages over.
type internal Draws =
    | Fixed of seed: int
    | Drawn of key: Key * count: int

/// The point around which a cost is measured.
type internal Anchor = {
    Cost: Level
    AtX: float[]
    AtY: float[]
    Draws: Draws
    /// The value at the point, if it is in hand.
    Known: float option
    /// For each entry of x, how y follows it.
    Drag: float[][] option
}

/// A move along one variable or two. An index of -1 moves nothing.
[<Struct>]
type internal Move = { First: int; By: float; Second: int; AndBy: float }

/// Evaluating a cost at moves from an anchor.
[<RequireQualifiedAccess>]
module internal Stencil =
    /// More scenarios than fit in this many values are asked for in turns, so that memory does not grow with them.
    [<Literal>]
    let private LargestBatch = 8192

    let anchor (level: Level) (draws: Draws) (x: float[]) (y: float[]) : Anchor = {
        Cost = level
        AtX = x
        AtY = y
        Draws = draws
        Known = None
        Drag = None
    }

    /// An anchor on the frame's one scenario.
    let plain (frame: Frame) (level: Level) (x: float[]) (y: float[]) : Anchor =
        anchor level (Fixed frame.FixedSeed) x y

    let along (index: int) (step: float) : Move = { First = index; By = step; Second = -1; AndBy = 0.0 }

    let count (draws: Draws) : int =
        match draws with
        | Fixed _ -> 1
        | Drawn(_, count) -> count

    let seed (draws: Draws) (index: int) : int =
        match draws with
        | Fixed seed -> seed
        | Drawn(key, _) -> Key.seed (Key.child index key)

    /// Only the entries that a move touches are written and restored, so a point costs O(1) and not O(n + m).
    let private reader (frame: Frame) (anchor: Anchor) (moves: Move[]) (firstDraw: int) () : int -> Point =
        let n, x, y = anchor.AtX.Length, Array.copy anchor.AtX, Array.copy anchor.AtY
        let set (index: int) (step: float) =
            if index >= n then
                y[index - n] <-
                    min frame.YBounds.Max[index - n] (max frame.YBounds.Min[index - n] (anchor.AtY[index - n] + step))
            elif index >= 0 then
                x[index] <- min frame.XBounds.Max[index] (max frame.XBounds.Min[index] (anchor.AtX[index] + step))
        let dragged (move: Move) (drag: float[][]) =
            let follow (index: int) (step: float) (y: float[]) =
                if index < 0 then y else Vec.addScaled y step drag[index]
            anchor.AtY |> follow move.First move.By |> follow move.Second move.AndBy |> Box.clamp frame.YBounds
        let last = ref (along -1 0.0)
        fun index ->
            let move = moves[index % moves.Length]
            set last.Value.First 0.0
            set last.Value.Second 0.0
            set move.First move.By
            set move.Second move.AndBy
            last.Value <- move
            let at = if anchor.Drag.IsSome then dragged move anchor.Drag.Value else y
            {
                Level = anchor.Cost
                X = x
                Y = at
                Seed = seed anchor.Draws (firstDraw + index / moves.Length)
            }

    /// The mean value at the anchor, and the mean change at each move. Changes are taken within a scenario, so a
    /// failure costs one difference and spoils no other. A change that always failed is NaN.
    let changes (frame: Frame) (anchor: Anchor) (moves: Move[]) : Ask<float * float[]> =
        let asked = if anchor.Known.IsSome then moves else Array.append [| along -1 0.0 |] moves
        let width, draws = asked.Length, count anchor.Draws
        let turn = max 1 (LargestBatch / max 1 width)
        let measure (index: int) (sums: float[], counts: float[]) =
            let taken = min turn (draws - index * turn)
            let tally (values: float[]) =
                let sums, counts = Array.copy sums, Array.copy counts
                for draw in 0 .. taken - 1 do
                    let centre = anchor.Known |> Option.defaultWith (fun () -> values[draw * width])
                    for k in 0 .. moves.Length do
                        let value = if k = 0 then centre else values[(draw + 1) * width - moves.Length + k - 1] - centre
                        if Double.IsFinite value then
                            sums[k] <- sums[k] + value
                            counts[k] <- counts[k] + 1.0
                sums, counts
            let size = taken * width
            Ask.values {
                Count = size
                Uppers = (if anchor.Cost.IsUpper then size else 0)
                Reader = reader frame anchor asked (index * turn)
            }
            |> Ask.map tally
        ask {
            let! sums, counts =
                Ask.repeat
                    ((draws + turn - 1) / turn)
                    measure
                    (Vec.zeros (moves.Length + 1), Vec.zeros (moves.Length + 1))
            let means = Vec.divide sums counts
            return means[0], means[1..]
        }

    /// The values at a few points, one row for each scenario.
    let rows (level: Level) (draws: Draws) (points: (float[] * float[])[]) : Ask<float[][]> =
        let read (index: int) =
            let x, y = points[index % points.Length]
            { Level = level; X = x; Y = y; Seed = seed draws (index / points.Length) }
        let size = count draws * points.Length
        Ask.values { Count = size; Uppers = (if level.IsUpper then size else 0); Reader = fun () -> read }
        |> Ask.map (Array.chunkBySize points.Length)

    /// The value at one point on the frame's scenario, or None if it failed.
    let value (frame: Frame) (level: Level) (x: float[]) (y: float[]) : Ask<float option> =
        rows level (Fixed frame.FixedSeed) [| x, y |]
        |> Ask.map (fun rows -> Some rows[0].[0] |> Option.filter Double.IsFinite)

namespace Zbo.Core

open System

/// Which points are paid for again when a level asks for them a second time.
type internal Repeats =
    /// Equal points give equal replies.
    | NeverPaid
    /// That is not known. Repeats within one batch are a test of it, and are paid for.
    | Tested
    | AlwaysPaid

/// A 128-bit hash of a point, which stands for it so that memory does not grow with the variables.
[<Struct>]
type internal Mark = { High: uint64; Low: uint64 }

/// The latest replies, each with the level that asked for it. The older half is dropped as the newer one fills.
type internal Memo = {
    Newer: Map<Mark, Level * float[]>
    Older: Map<Mark, Level * float[]>
    Numbers: int
    Repeats: Repeats
}

/// Paying for a point once.
[<RequireQualifiedAccess>]
module internal Memo =
    /// The numbers that each half holds.
    [<Literal>]
    let private Capacity = 20_000

    let empty (repeats: Repeats) : Memo = { Newer = Map.empty; Older = Map.empty; Numbers = 0; Repeats = repeats }

    let mark (point: Point) : Mark =
        let level =
            if point.Level.IsUpper then 0
            elif point.Level.IsLower then 1
            else 2
        let half (part: int) =
            Key.ofSeed point.Seed |> Key.child (2 * level + part) |> Key.ofPoint (point.X, point.Y)
        { High = (half 0).Bits; Low = (half 1).Bits }

    let private find (memo: Memo) (mark: Mark) : (Level * float[]) option =
        memo.Newer.TryFind mark |> Option.orElseWith (fun () -> memo.Older.TryFind mark)

    let private keep (memo: Memo) (mark: Mark, level: Level, reply: float[]) : Memo =
        let hasChanged = find memo mark |> Option.exists (fun (_, before) -> before[0] <> reply[0])
        let room =
            if memo.Numbers < Capacity then
                memo
            else
                { memo with Newer = Map.empty; Older = memo.Newer; Numbers = 0 }
        {
            room with
                Newer = room.Newer.Add(mark, (level, reply))
                Numbers = room.Numbers + reply.Length
                Repeats = if hasChanged && memo.Repeats.IsTested then AlwaysPaid else memo.Repeats
        }

    /// The replies to a batch, of which only the new points are asked for, each on the level that `sentAs` gives.
    let replies (sentAs: Level -> Level) (batch: Batch) (memo: Memo) : Ask<float[][] * Memo> =
        let sent () =
            batch.Reader() >> fun point -> { point with Level = sentAs point.Level }
        let levels, marks = Layout.levels batch, Array.init batch.Count (sent () >> mark)
        // For each point of this batch, the level that last asked for it and where its reply is.
        let paid, latest =
            ResizeArray<int>(), Collections.Generic.Dictionary<Mark, Level * Choice<int, float[]>>()
        let source (i: int) (own: Mark) =
            let found =
                match latest.TryGetValue own, find memo own with
                | (true, (level, place)), _ when level <> levels[i] || memo.Repeats.IsNeverPaid -> place
                | (false, _), Some(level, reply) when level <> levels[i] || not memo.Repeats.IsAlwaysPaid ->
                    Choice2Of2 reply
                | _ ->
                    paid.Add i
                    Choice1Of2(paid.Count - 1)
            latest[own] <- (levels[i], found)
            found
        let sources = Array.mapi source marks
        let chosen = paid.ToArray()
        Ask.replies {
            Count = chosen.Length
            Uppers = chosen |> Array.sumBy (fun i -> if (sentAs levels[i]).IsUpper then 1 else 0)
            Reader = fun () -> Array.get chosen >> sent ()
        }
        |> Ask.map (fun found ->
            let reply (source: Choice<int, float[]>) =
                match source with
                | Choice1Of2 k -> found[k]
                | Choice2Of2 known -> known
            Array.map reply sources,
            Array.map2 (fun i own -> marks[i], levels[i], own) chosen found
            |> Array.filter (fun (_, _, own) -> Vec.isFinite own)
            |> Array.fold keep memo)

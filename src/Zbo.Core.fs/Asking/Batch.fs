namespace Zbo.Core

/// One evaluation. The arrays belong to the reader: leave them unchanged, and copy them to keep them.
[<Struct; NoEquality; NoComparison>]
type Point = {
    /// What is asked for.
    Level: Level
    /// The leader's variables.
    X: float[]
    /// The follower's variables.
    Y: float[]
    /// The seed for a random cost to draw from.
    Seed: int
}

/// Independent evaluations, described and not held, so that a large batch needs O(n + m) memory.
[<NoEquality; NoComparison>]
type Batch = {
    /// The number of points.
    Count: int
    /// How many of the points are for the upper level.
    Uppers: int
    /// Makes a function from index to point, for one thread. A point lasts until the next is read.
    Reader: unit -> (int -> Point)
}

/// The reader of a batch of finite probes that lie beside some centres, and keep to some boxes. They are costly to read,
/// so the gate checks the centres instead.
[<Sealed>]
type internal ProbeReader(centres: Point[], ofX: Box option, ofY: Box option, make: unit -> (int -> Point)) =
    inherit FSharpFunc<unit, int -> Point>()
    member _.Centres: Point[] = centres
    member _.Boxes: Box option * Box option = ofX, ofY
    override _.Invoke(_: unit) : int -> Point = make ()

/// Building batches.
[<RequireQualifiedAccess>]
module Batch =
    /// A batch of points that are already in hand.
    let ofPoints (points: Point[]) : Batch =
        let mutable uppers = 0
        for i in 0 .. points.Length - 1 do
            if points[i].Level.IsUpper then
                uppers <- uppers + 1
        let read = fun (i: int) -> points[i]
        { Count = points.Length; Uppers = uppers; Reader = fun () -> read }

    /// Marks a batch as such probes. Built in place, the compiler can hide the reader's type behind a closure.
    [<System.Runtime.CompilerServices.MethodImpl(System.Runtime.CompilerServices.MethodImplOptions.NoInlining)>]
    let internal beside (centres: Point[]) (ofX: Box option, ofY: Box option) (batch: Batch) : Batch =
        let reader = box (ProbeReader(centres, ofX, ofY, batch.Reader))
        { batch with Reader = Unchecked.unbox reader }

    /// The points with the given indices.
    let internal subset (indices: int[]) (batch: Batch) : Batch =
        let levels = batch.Reader()
        {
            Count = indices.Length
            Uppers = indices |> Array.sumBy (fun i -> if (levels i).Level.IsUpper then 1 else 0)
            Reader = fun () -> let read = batch.Reader() in fun i -> read indices[i]
        }

    /// The batches one after another.
    let internal concat (batches: Batch[]) : Batch =
        let starts = batches |> Array.scan (fun start batch -> start + batch.Count) 0
        let reader () =
            // One part's buffers at a time: indices mostly rise.
            let current = ref struct (-1, Unchecked.defaultof<int -> Point>)
            fun index ->
                let found = System.Array.BinarySearch(starts, index)
                let part = if found >= 0 then found else ~~~found - 1
                let struct (held, _) = current.Value
                if held <> part then
                    current.Value <- struct (part, batches[part].Reader())
                let struct (_, read) = current.Value
                read (index - starts[part])
        let probes =
            batches
            |> Array.choose (fun batch ->
                match box batch.Reader with
                | :? ProbeReader as own -> Some own
                | _ -> None)
        let isAlike (one: ProbeReader) =
            let isSame (part: Box option * Box option -> Box option) =
                obj.ReferenceEquals(
                    Option.toObj (Option.map box (part one.Boxes)),
                    Option.toObj (Option.map box (part probes[0].Boxes))
                )
            isSame fst && isSame snd
        let whole = { Count = Array.last starts; Uppers = batches |> Array.sumBy _.Uppers; Reader = reader }
        if probes.Length > 0 && probes.Length = batches.Length && Array.forall isAlike probes then
            beside (probes |> Array.collect _.Centres) probes[0].Boxes whole
        else
            whole

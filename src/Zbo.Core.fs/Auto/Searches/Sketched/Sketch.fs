namespace Zbo.Core

open System
open System.Numerics.Tensors
open Zbo.Core.SketchedConstants

/// A few directions that stand for all the variables of x or of y, in lengths. The variables are cut into runs, and each
/// run gives one direction of random signs: a count sketch (Charikar, Chen and Farach-Colton, 2002).
type internal Sketch = {
    Along: Block
    IsUnbounded: bool
    Signs: float[]
    Runs: int
    /// Further directions through all the variables. They are numbered after the runs.
    Whole: float[][]
}

/// Slopes along a sketch's directions, and the gradient that they imply. A point costs the time of one run to build.
[<RequireQualifiedAccess>]
module internal Sketch =
    let draw (block: Block) (box: Box) (runs: int) (whole: float[][]) (key: Key) : Sketch =
        let size = box.Min.Length
        let signs = GC.AllocateUninitializedArray<float> size
        for word in 0 .. (size - 1) / 64 do
            let bits = (Key.child word key).Bits
            let part = signs.AsSpan(64 * word, min 64 (size - 64 * word))
            for bit in 0 .. part.Length - 1 do
                part[bit] <- BitConverter.UInt64BitsToDouble(0x3FF0000000000000UL ||| ((bits >>> bit) <<< 63))
        {
            Along = block
            IsUnbounded = Box.isUnbounded box
            Signs = signs
            Runs = Math.Clamp(runs, 1, size)
            Whole = whole
        }

    /// The first variable of a run.
    let private first (sketch: Sketch) (run: int) : int =
        int (int64 run * int64 sketch.Signs.Length / int64 sketch.Runs)

    /// The numbers of all the directions.
    let all (sketch: Sketch) : int[] =
        Array.init (sketch.Runs + sketch.Whole.Length) id

    /// The most that a probe of a cost moves a variable, in lengths. Rough values bend as much over a run as over one
    /// variable that moves further.
    let private radius (scales: Scales) (level: Level) (sketch: Sketch) : float =
        if Scales.isSmooth level scales then
            Scales.ExactShare
        else
            let share = (Scales.cost level scales).Radii[scales.XLengths.Length] / scales.YLengths[0]
            min WidestProbe (share * sqrt (float sketch.Runs / float sketch.Signs.Length))

    /// The nearest point with room for so many probes in a row, whatever their signs. Signs that gave way to a bound
    /// would not be random.
    let inward (scales: Scales) (sketch: Sketch) (probes: float) (point: float[]) : float[] =
        let box, lengths, _ = Scales.block sketch.Along scales
        let margin = probes * max (radius scales Upper sketch) (radius scales Lower sketch)
        let inside (i: int) (at: float) =
            let room = min (margin * lengths[i]) ((box.Max[i] - box.Min[i]) / 2.0)
            min (box.Max[i] - room) (max (box.Min[i] + room) at)
        if sketch.IsUnbounded then point else Array.mapi inside point

    let private surface
        (scales: Scales)
        (sketch: Sketch)
        (level: Level)
        (seed: int)
        (x: float[], y: float[])
        : Surface =
        let (box, lengths, _), centre = Scales.block sketch.Along scales, (if sketch.Along.IsInX then x else y)
        let reader (move: int -> Move) () =
            let moved, last = Array.copy centre, ref (0, 0)
            let place (from: int, until: int) (by: float) (direction: float[]) =
                Vec.addWeightedOver from until moved centre by lengths direction
                for i in from .. (if sketch.IsUnbounded then from else until) - 1 do
                    moved[i] <- Math.Clamp(moved[i], box.Min[i], box.Max[i])
                last.Value <- from, until
            fun (index: int) ->
                let (from, until), next = last.Value, move index
                Array.blit centre from moved from (until - from)
                if next.Axis >= sketch.Runs then
                    place (0, centre.Length) next.By sketch.Whole[next.Axis - sketch.Runs]
                elif next.Axis >= 0 then
                    place (first sketch next.Axis, first sketch (next.Axis + 1)) next.By sketch.Signs
                if sketch.Along.IsInX then
                    { Level = level; X = moved; Y = y; Seed = seed }
                else
                    { Level = level; X = x; Y = moved; Seed = seed }
        let centres = [| { Level = level; X = x; Y = y; Seed = seed } |]
        fun count move ->
            { Count = count; Uppers = (if level.IsUpper then count else 0); Reader = reader move }
            |> Batch.beside centres (Some scales.Bounds.OfX, Some scales.Bounds.OfY)
            |> Ask.costs

    /// The slopes of a weighted sum of one cost at some pairs, along the chosen directions. The others read 0.
    let slopes
        (scales: Scales)
        (sketch: Sketch)
        (level: Level, seed: int)
        (terms: (float * Pair)[])
        (chosen: int[])
        : Ask<Gradient option> =
        let each, count = radius scales level sketch, sketch.Runs + sketch.Whole.Length
        let axis (k: int) =
            let width = if k < sketch.Runs then each else each / Vec.largest sketch.Whole[k - sketch.Runs]
            let room = if width < infinity then width else 0.0
            { Index = k; Radius = room; Below = room; Above = room }
        let read (profile: Profile) =
            let noise = Scales.noise level (Scales.cost level scales).Noise.Height scales
            let found = Gradient.ofProfile (noise * Vec.norm (Array.map fst terms)) profile
            {
                found with
                    Slopes = Dense.scatter count chosen found.Slopes
                    Errors = Dense.scatter count chosen found.Errors
            }
        let sum =
            Surface.sum (terms |> Array.map (fun (weight, pair) -> weight, surface scales sketch level seed pair))
        Differences.profile sum None (not (Scales.isSmooth level scales)) (Array.map axis chosen)
        |> Attempt.map read

    let private alongRuns (sketch: Sketch) (gradient: float[]) : float[] =
        Array.init sketch.Runs (fun run ->
            Vec.dotOver (first sketch run) (first sketch (run + 1)) sketch.Signs gradient)

    /// The slopes less those of a known gradient, which may be empty.
    let less (sketch: Sketch) (known: float[]) (slopes: float[]) : float[] =
        if known.Length = 0 then
            slopes
        else
            Vec.subtract slopes (Array.append (alongRuns sketch known) (Array.map (Vec.dot known) sketch.Whole))

    /// The slopes along the runs, less what the first whole directions explain, which must be orthonormal.
    let remainder (sketch: Sketch) (basis: int) (slopes: float[]) : float[] =
        let explain (left: float[]) (k: int) =
            Vec.addScaled left -slopes[sketch.Runs + k] (alongRuns sketch sketch.Whole[k])
        Array.fold explain slopes[.. sketch.Runs - 1] (Array.init basis id)

    /// An unbiased gradient, in lengths: exact along the first whole directions, and sketched in all others.
    let gradient (sketch: Sketch) (exact: float[]) (remainder: float[]) : float[] =
        let result = GC.AllocateUninitializedArray<float> sketch.Signs.Length
        for run in 0 .. sketch.Runs - 1 do
            let from = first sketch run
            let count = first sketch (run + 1) - from
            TensorPrimitives.Multiply(
                ReadOnlySpan(sketch.Signs, from, count),
                remainder[run],
                result.AsSpan(from, count)
            )
        for k in 0 .. exact.Length - 1 do
            Vec.addScaledInto result result (exact[k] - Vec.dot sketch.Whole[k] result) sketch.Whole[k]
        result

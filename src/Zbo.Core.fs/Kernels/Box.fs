namespace Zbo.Core

/// Bounds on each variable; infinite ones are allowed. No evaluation leaves a box.
type Box = {
    /// The lower bounds.
    Min: float[]
    /// The upper bounds.
    Max: float[]
}

/// Working with boxes.
[<RequireQualifiedAccess>]
module Box =
    /// The box that bounds nothing.
    let unbounded (size: int) : Box = { Min = Array.create size -infinity; Max = Array.create size infinity }

    /// Whether no bound is finite.
    let isUnbounded (box: Box) : bool =
        let only (value: float) (bounds: float[]) =
            System.MemoryExtensions.IndexOfAnyExcept(System.ReadOnlySpan bounds, value) < 0
        only -infinity box.Min && only infinity box.Max

    /// The nearest point of the box.
    let clamp (box: Box) (point: float[]) : float[] =
        Array.init point.Length (fun i -> min box.Max[i] (max box.Min[i] point[i]))

    /// Whether each entry of a point is off its bounds.
    let internal inside (box: Box) (point: float[]) : bool[] =
        point |> Array.mapi (fun i at -> box.Min[i] < at && at < box.Max[i])

    /// The steps from a point that stay in the box.
    let internal around (point: float[]) (box: Box) : Box = {
        Min = Vec.subtract box.Min point
        Max = Vec.subtract box.Max point
    }

    /// point + step, kept in the box. An entry that was sent to a bound lands on it exactly, whatever the rounding.
    let internal advance (box: Box) (point: float[]) (step: float[]) : float[] =
        Array.init point.Length (fun i ->
            if step[i] <= box.Min[i] - point[i] then box.Min[i]
            elif step[i] >= box.Max[i] - point[i] then box.Max[i]
            else min box.Max[i] (max box.Min[i] (point[i] + step[i])))

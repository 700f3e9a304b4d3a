namespace Zbo.Core

/// A box, less the points that break some constraints which are known without an evaluation.
[<NoEquality; NoComparison>]
type Cut = internal {
    Hull: Box
    /// The constraints' values: those that hold at 0 or below, and then those that hold at 0.
    Overshoots: float[] -> float[]
    Sides: int * int
    /// A point that meets them all.
    Anchor: float[]
}

/// Keeping to known constraints.
[<RequireQualifiedAccess>]
module internal Cut =
    /// A constraint holds within this. The promise to the caller is 1e-9.
    [<Literal>]
    let private Met = 5e-10

    /// The width of a difference, as a share of the variable's size.
    [<Literal>]
    let private Width = 1e-5

    /// The linearisations that seek the nearest point, and as many again that seek any.
    [<Literal>]
    let private Linearisations = 10

    [<Literal>]
    let private Bisections = 50

    /// By how much each constraint is broken. One that gives no number is broken without limit.
    let violations (cut: Cut) (x: float[]) : float[] =
        cut.Overshoots x
        |> Array.mapi (fun k value ->
            if System.Double.IsNaN value then infinity
            elif k < fst cut.Sides then max 0.0 value
            else abs value)

    let admits (cut: Cut) (x: float[]) : bool =
        violations cut x |> Array.forall ((>=) Met)

    /// The same constraints on other variables, which `outer` turns into the cut's own.
    let restated (outer: float[] -> float[]) (hull: Box, anchor: float[]) (cut: Cut) : Cut = {
        cut with
            Hull = hull
            Overshoots = outer >> cut.Overshoots
            Anchor = anchor
    }

    /// The constraints as limits on a step from x, with unit normals. An equality is two.
    let private linearised (cut: Cut) (x: float[]) : Row[] =
        let values, box = cut.Overshoots x, cut.Hull
        let slopes (i: int) (at: float) =
            let width = Width * max (abs at) (min 1.0 (box.Max[i] - box.Min[i]))
            let low, high = max box.Min[i] (at - width), min box.Max[i] (at + width)
            if low < high then
                Vec.subtract (cut.Overshoots(Array.updateAt i high x)) (cut.Overshoots(Array.updateAt i low x))
                |> Vec.scale (1.0 / (high - low))
            else
                Vec.zeros values.Length
        [|
            for k, normal in Array.indexed (Array.transpose (Array.mapi slopes x)) do
                for side in (if k < fst cut.Sides then [ 1.0 ] else [ 1.0; -1.0 ]) do
                    let length = Vec.norm normal
                    if length > 0.0 && System.Double.IsFinite(length + values[k]) then
                        { Normal = Vec.scale (side / length) normal; Offset = side * values[k] / length }
        |]

    /// The point nearest to a target that meets the constraints as they are linearised at x.
    let private stepped (cut: Cut) (target: float[]) (x: float[]) : float[] option =
        let rows, aim = linearised cut x, Vec.subtract target x
        // The program's tolerances are absolute, so it is posed in units of the step.
        let unit = rows |> Array.fold (fun most row -> max most row.Offset) (Vec.largest aim)
        let scaled (row: Row) = { row with Offset = row.Offset / unit }
        if unit > 0.0 then
            Vec.scale (1.0 / unit) aim
            |> Qp.nearest (Array.append rows (Qp.ofBox x.Length (Box.around x cut.Hull)) |> Array.map scaled)
            |> Option.map (Vec.scale unit >> Box.advance cut.Hull x)
        else
            None

    /// The nearest point that is admitted, or one close to it where the constraints curve. None if none is found.
    let tryNearest (cut: Cut) (point: float[]) : float[] option =
        let rec from (made: int) (x: float[]) =
            if admits cut x then
                Some x
            elif made >= 2 * Linearisations || cut.Hull.Min = cut.Hull.Max then
                None
            else
                stepped cut (if made < Linearisations then point else x) x |> Option.bind (from (made + 1))
        from 0 (Box.clamp cut.Hull point)

    /// The same, or failing that the last admitted point on the way from the anchor.
    let project (cut: Cut) (point: float[]) : float[] =
        let halve (inside: float[], outside: float[]) (_: int) =
            let middle = Vec.between inside outside 0.5
            if admits cut middle then middle, outside else inside, middle
        tryNearest cut point
        |> Option.defaultWith (fun () -> fst (List.fold halve (cut.Anchor, Box.clamp cut.Hull point) [ 1..Bisections ]))

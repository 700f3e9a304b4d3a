/// Reading the leader's outputs at the y that harm them.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Harm

/// The y among some cases that harm one output.
let places (harms: int) (cases: Case seq) : float[][] = [|
    for one in cases do
        if one.Harms = harms then
            one.At
|]

/// An output of the leader's reply, with the sign in which more is worse.
let ofReply (harms: int) (reply: float[]) : float =
    if harms < 0 then -reply[-harms] else reply[harms]

/// A reply of the leader's, with one constraint taken from another reply if it is worse there.
let worse (layout: Layout) (reply: float[]) (harms: int, other: float[]) : float[] =
    let k = abs harms
    let size = if k > layout.OfUpper.Inequalities then abs else id
    if size other[k] <= size reply[k] then reply else Array.updateAt k other[k] reply

/// An ask in which each constraint of the leader's is read at the worst of its cases and the point's own y.
let atWorst (layout: Layout) (cases: Case list) (asked: Ask<'T>) : Ask<'T> =
    let guards = cases |> List.filter (fun one -> one.Harms <> 0) |> Array.ofList
    let parts (point: Point) = [|
        point
        for one in (if point.Level.IsUpper then guards else [||]) do
            { point with Y = one.At }
    |]
    let join (_: Point) (_: Point[]) (replies: float[][]) =
        replies[1..]
        |> Array.mapi (fun k other -> guards[k].Harms, other)
        |> Array.fold (worse layout) replies[0]
    if guards.Length = 0 then
        asked
    else
        Expansion.translate (layout, AlwaysPaid) (parts, join) asked

/// An ask in which one constraint stands for the cost of a worst case.
let asCost (layout: Layout) (harms: int) (asked: Ask<'T>) : Ask<'T> =
    let parts (point: Point) = [|
        { point with Level = Upper }
        if point.Level.IsLower && layout.OfLower.Total > 0 then
            point
    |]
    let join (point: Point) (_: Point[]) (replies: float[][]) =
        let harm = ofReply harms replies[0]
        if point.Level.IsUpper then
            Array.updateAt 0 harm replies[0]
        else
            Array.append [| -harm |] (Array.last replies).[1 .. layout.OfLower.Total]
    Expansion.translate (layout, AlwaysPaid) (parts, join) asked

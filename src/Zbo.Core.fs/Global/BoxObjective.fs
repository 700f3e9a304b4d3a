namespace Zbo.Core

/// A point of a box, with the height there and what else was learnt.
type internal SamplePoint<'T> = { Place: float[]; Merit: float; Seen: 'T }

/// A function on a box, which may fail. Either level is searched as one.
[<NoEquality; NoComparison>]
type internal BoxObjective<'T> = {
    Extent: Box
    Look: Key -> float[] -> Ask<(float * 'T) option>
    /// How many places may be looked at side by side.
    Abreast: int
}

/// Looking for places from which a local search may reach another minimum.
[<RequireQualifiedAccess>]
module internal BoxObjective =
    /// The largest difference between two points, as a share of the box's width.
    let distance (box: Box) (a: float[]) (b: float[]) : float =
        let share (i: int) =
            if a[i] = b[i] then 0.0 else abs (a[i] - b[i]) / (box.Max[i] - box.Min[i])
        Vec.largest (Array.init a.Length share)

    let private each (objective: BoxObjective<'T>) (key: Key) (places: float[][]) : Ask<SamplePoint<'T> option[]> =
        let look (k: int, place: float[]) =
            objective.Look (Key.child k key) place
            |> Attempt.map (fun (height, seen) -> { Place = place; Merit = height; Seen = seen })
        Ask.inGroups objective.Abreast look (Array.indexed places)

    /// What is found at some places, lowest first.
    let survey (objective: BoxObjective<'T>) (key: Key) (places: float[][]) : Ask<SamplePoint<'T>[]> =
        each objective key places |> Ask.map (Array.choose id >> Array.sortBy _.Merit)

    let scatter (objective: BoxObjective<'T>) (count: int) (key: Key) : Ask<SamplePoint<'T>[]> =
        survey objective (Key.child 0 key) (Sample.latinHypercube objective.Extent count (Key.child 1 key))

    /// The lowest of a sample that are lower than their nearest neighbours, and so may each lie in a basin of their own
    /// (Törn and Viitanen, 1992).
    let localMinima (box: Box) (neighbours: int) (lowestFirst: SamplePoint<'T>[]) : SamplePoint<'T>[] =
        let widths = Vec.subtract box.Max box.Min |> Array.map (max System.Double.Epsilon)
        let isLocalMinimum (k: int) (own: SamplePoint<'T>) =
            Array.init lowestFirst.Length id
            |> Array.sortBy (fun other ->
                Vec.norm (Vec.divide (Vec.subtract lowestFirst[other].Place own.Place) widths))
            |> Array.truncate (1 + neighbours)
            |> Array.forall (fun other -> other >= k)
        lowestFirst |> Array.indexed |> Array.filter (fun (k, own) -> isLocalMinimum k own) |> Array.map snd

    /// Whether another basin may lie between two places: the function is not convex, by more than `noise`, at so many
    /// points of the line that joins them (after Ursem's hill-valley test, 1999).
    let hasRidge
        (objective: BoxObjective<'T>)
        (count: int, noise: float)
        (key: Key)
        (a: float[])
        (b: float[])
        : Ask<bool> =
        Array.init count (fun k ->
            Box.advance objective.Extent a (Vec.scale (float k / float (count - 1)) (Vec.subtract b a)))
        |> each objective key
        |> Ask.map (
            Array.map (Option.fold (fun _ one -> one.Merit) nan)
            >> Array.windowed 3
            >> Array.forall (fun three -> three[1] <= (three[0] + three[2]) / 2.0 + noise)
            >> not
        )

    /// The dips on lines through a point along each variable, lowest first. The dips of several lines that are lower
    /// than the point are tried together too. The lines take in their ends, where a dip can be as narrow as it likes.
    let scan
        (objective: BoxObjective<'T>)
        (centre: float[], height: float)
        (count: int)
        (key: Key)
        : Ask<SamplePoint<'T>[]> =
        let grid = Array.transpose (Sample.latinHypercube objective.Extent count (Key.child -1 key))
        let dips (i: int) =
            let ends = [| objective.Extent.Min[i]; objective.Extent.Max[i] |]
            let line = Array.append ends grid[i] |> Array.except [ centre[i] ] |> Array.sort
            each objective (Key.child i key) (line |> Array.map (fun at -> Array.updateAt i at centre))
            |> Ask.map (fun found ->
                let split = (line |> Array.filter ((>) centre[i])).Length
                let heights = found |> Array.map (Option.fold (fun _ one -> one.Merit) infinity)
                let beside (k: int) (other: int) =
                    if (k < split) <> (other < split) then
                        height
                    else
                        defaultArg (Array.tryItem other heights) infinity
                [|
                    for k, one in Array.indexed found do
                        if heights[k] < beside k (k - 1) && heights[k] <= beside k (k + 1) then
                            one.Value
                |]
                |> Array.sortBy _.Merit)
        ask {
            let! lines = Ask.inGroups (objective.Abreast / count) dips (Array.init centre.Length id)
            let lower = lines |> Array.map (Array.tryFind (fun dip -> dip.Merit < height))
            let together = lower |> Array.mapi (fun i -> Option.fold (fun _ dip -> dip.Place[i]) centre[i])
            let! joint =
                survey
                    objective
                    (Key.child -2 key)
                    (if (Array.choose id lower).Length > 1 then [| together |] else [||])
            return Array.concat (Array.append lines [| joint |]) |> Array.sortBy _.Merit
        }

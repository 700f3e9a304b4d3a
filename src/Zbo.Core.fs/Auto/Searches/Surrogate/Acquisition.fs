namespace Zbo.Core

open System.Collections.Generic
open Zbo.Core.SurrogateConstants

/// Chooses the point whose cost may be lowest, among those that the constraints' models allow.
[<RequireQualifiedAccess>]
module internal Acquisition =
    /// The numbers of variables that a candidate moves, about. Few at a time keep what the others have gained.
    let private moved: float[] = [| 1.0; 2.0; 3.0; 6.0 |]

    /// How far some values of the constraints' models are from being met.
    let breach (chart: Chart) (excesses: float[]) : float =
        Array.map2
            (fun isEquality excess -> (if isEquality then abs excess else excess) - Met)
            chart.Equalities
            excesses
        |> Array.sumBy (max 0.0)

    /// Moves the continuous variables onto the equalities, which no point at random meets (Kaczmarz, 1937).
    let private repaired (chart: Chart) (constraints: ConstraintModel) (point: float[]) : float[] =
        let onto (at: float[]) (k: int) =
            let normal =
                Array.map2
                    (fun resolution slope -> if resolution > 0.0 then 0.0 else slope)
                    chart.Resolutions
                    (Array.truncate point.Length constraints.Trends[k])
            if Vec.largest normal > 0.0 then
                Box.clamp
                    chart.Room
                    (Vec.addScaled at (-(constraints.Excesses(chart.Features at))[k] / Vec.dot normal normal) normal)
            else
                at
        let rows = Dense.indicesOf chart.Equalities |> Array.truncate 4
        Array.fold onto point (Array.append rows rows)

    /// A point with some of its variables moved, each by up to its reach. A choice is drawn afresh, and so is a variable
    /// that does not exist yet, in case a new choice needs it.
    let private mutated (chart: Chart) (radius: float[]) (point: float[]) (key: Key) : float[] =
        let exists = chart.Existing point
        let present = Dense.indicesOf exists
        let share = moved[Key.seed key % moved.Length] / float present.Length
        let surely = present[Key.seed (Key.child -1 key) % present.Length]
        point
        |> Array.mapi (fun i at ->
            let own = Key.child i key
            let isMoved = i = surely || Key.uniform own < share - 1.0 / float present.Length
            if not exists[i] || (isMoved && chart.AreChoices[i]) then
                let low, high = max chart.Room.Min[i] (at - 1.0), min chart.Room.Max[i] (at + 1.0)
                low + Key.uniform (Key.child 0 own) * (high - low + chart.Resolutions[i])
                - chart.Resolutions[i] / 2.0
            elif isMoved then
                let by = 2.0 * Key.uniform (Key.child 0 own) - 1.0
                let size = max (abs by * radius[i]) chart.Resolutions[i]
                let isBlocked =
                    chart.Resolutions[i] > 0.0 && at = (if by > 0.0 then chart.Room.Max[i] else chart.Room.Min[i])
                at + (if (by > 0.0) <> isBlocked then size else -size)
            else
                at)

    /// The untried point with the least `bound`, within a reach of the centre. None if no candidate is untried. The bound
    /// and the tried points are in features.
    let next
        (chart: Chart, constraints: ConstraintModel option)
        (bound: float[] -> float)
        (centre: float[], given: float[])
        (tried: float[][], batchSize: int)
        (key: Key)
        : float[] option =
        let radius =
            Array.map3
                (fun own isChoice isThere -> if isChoice || not isThere then 1.0 else own)
                given
                chart.AreChoices
                (chart.Existing centre)
        let widest =
            Array.map2 (fun own resolution -> max own (FewestUnits * resolution)) radius chart.Resolutions
        let region = {
            Min = Box.clamp chart.Room (Vec.subtract centre widest)
            Max = Box.clamp chart.Room (Vec.add centre widest)
        }
        let drawn, known =
            HashSet<float[]>(HashIdentity.Structural), HashSet<float[]>(tried, HashIdentity.Structural)
        let scored (point: float[]) =
            let seen = chart.Features point
            constraints |> Option.fold (fun _ own -> breach chart (own.Excesses seen)) 0.0, bound seen, point
        let brood (generation: int) (count: int) (parents: float[][]) =
            let own = Vec.scale (pown 0.5 generation) radius
            Array.init (if batchSize > LargeBatch then count / 2 else count) (fun k ->
                mutated chart own parents[k % parents.Length] (key |> Key.child generation |> Key.child k)
                |> Box.clamp region
                |> chart.Snap
                |> Option.foldBack (fun found -> repaired chart found >> chart.Snap) constraints)
            |> Array.filter drawn.Add
            |> Array.map scored
        let ranked = Array.sortBy (fun (breach: float, bound: float, _) -> struct (breach, bound))
        let breed (all: (float * float * float[])[]) (generation: int) =
            let parents = all |> Array.truncate Parents |> Array.map (fun (_, _, point) -> point)
            ranked (Array.append all (brood generation Offspring parents))
        List.fold breed (ranked (brood 0 Candidates [| centre |])) [ 1..Generations ]
        |> Array.map (fun (_, _, point) -> point)
        |> Array.tryFind (chart.Features >> known.Contains >> not)

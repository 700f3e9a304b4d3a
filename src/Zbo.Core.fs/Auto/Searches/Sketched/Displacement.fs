/// How far x may wander in a whole run, in lengths. A sketch's error makes its steps a random walk, which does no harm
/// for as long as one scenario's hypergradient changes little on the way.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Displacement

open Zbo.Core.SketchedConstants

/// About the evaluations that one comparison takes.
let cost (scales: Scales) : float =
    let ofDirect, ofImplicit = SketchStep.perDirection scales
    2.0 * float (ComparedScenarios * (ComparedRuns + 1)) * (ofDirect + ofImplicit)

/// The distance over which the hypergradient changes by half, on the way between two iterates.
let private halving (key: Key) (scales: Scales) (one: Iterate) (other: Iterate) : Ask<float option> =
    let sketch = Sketch.draw InX scales.Bounds.OfX ComparedRuns [||] key
    let slopes (at: Iterate) (seed: int) =
        SketchStep.terms scales sketch seed (Sketch.all sketch, Sketch.all sketch) at
        |> Attempt.map (fun (a, b) -> Vec.add a.Slopes b.Slopes, Array.append a.Errors b.Errors)
    let distance = Vec.norm (Vec.divide (Vec.subtract one.Leader other.Leader) scales.XLengths)
    Ask.all (
        Key.seeds ComparedScenarios key
        |> Array.map (fun seed -> Attempt.both (slopes one seed) (slopes other seed))
    )
    |> Ask.map (fun each ->
        let here, there = Array.unzip (Array.choose id each)
        let a, b = Array.collect fst here, Array.collect fst there
        let size, error = min (Vec.norm a) (Vec.norm b), Vec.norm (Array.collect snd here)
        if error * error < MostNoise * size * size && distance > 0.0 then
            Some(distance * size / Vec.norm (Vec.subtract a b) / 2.0)
        else
            None)

/// The reach that a random move of x allows, with y and w held. It is tried closer in while that shortens it much.
let rec held (context: Context) (tries: int) (scales: Scales) (at: Iterate) (displacement: float) : Ask<float> =
    let signs, each =
        Sample.signs at.Leader.Length context.Key, displacement / HeldHalvings / sqrt (float at.Leader.Length)
    let moved = Region.project context.Task.XRegion (Vec.addWeighted at.Leader each scales.XLengths signs)
    halving (Key.child -1 context.Key) scales at { at with Leader = moved }
    |> Ask.bind (function
        | Some distance when HeldHalvings * distance * MostChange < displacement && tries > 1 ->
            held (Context.part -2 context) (tries - 1) scales at (HeldHalvings * distance)
        | found -> Done(found |> Option.fold (fun _ distance -> HeldHalvings * distance) infinity))

/// The next reach, after x has moved between two averages. Only this shows the curvature that comes through the follower.
let revised
    (context: Context)
    (scales: Scales)
    (earlier: Iterate)
    (latest: Iterate)
    (displacement: float)
    : Ask<float> =
    ask {
        let! most = held (Context.part 0 context) 1 scales latest displacement
        and! distance = halving (Key.child 1 context.Key) scales latest earlier
        let wanted = distance |> Option.fold (fun _ found -> FollowedHalvings * found) displacement
        let next = if wanted > displacement then wanted else min displacement (MostChange * wanted)
        return System.Math.Clamp(min most next, displacement / MostChange, displacement * MostChange)
    }

namespace Zbo.Core

open System
open System.Numerics.Tensors
open Zbo.Core.SketchedConstants

/// What sets the steps of one vector: each is a step length times the gradient over its usual length.
type internal Pace = {
    /// In lengths.
    StepLength: float
    /// The share by which one slope along the path changes the step length. The path renews itself twice as fast, or the
    /// step length would run on after its cause had gone.
    Response: float
    /// The running mean square of the gradient's length, and the gradients that it has taken in.
    Power: float
    Count: float
    /// The way that the vector has lately come, in step lengths, and the running mean square of the slope along it.
    Path: float[]
    PathPower: float
    /// The mean gradient, or nothing without bounds. They hold it away from 0, and only what departs from it is sketched.
    Usual: float[]
    /// The gradients' strongest directions, orthonormal, each with the weight that it has gathered.
    Strongest: (float * float[])[]
}

/// Normalised steps, which need no units, and which no heavy tail can lengthen.
[<RequireQualifiedAccess>]
module internal Pace =
    /// Gram and Schmidt's basis, with each vector's length in it. It overwrites the vectors.
    let private orthonormal (vectors: float[][]) : (float * float[])[] =
        vectors
        |> Array.mapi (fun k vector ->
            for unit in vectors[.. k - 1] do
                Vec.addScaledInto vector vector -(Vec.dot unit vector) unit
            let length = Vec.norm vector
            TensorPrimitives.Multiply(ReadOnlySpan vector, 1.0 / length, Span vector)
            length, vector)

    /// A pace for a run of so many steps, which learns so many directions.
    let start (stepLength: float) (steps: float) (size: int) (directions: int) (key: Key) : Pace = {
        StepLength = stepLength
        Response = Math.Clamp(ResponseRange / steps, LeastResponse, MostResponse)
        Power = 0.0
        Count = 0.0
        Path = [||]
        Usual = [||]
        PathPower = 0.0
        Strongest =
            orthonormal (Array.init directions (fun k -> Sample.signs size (Key.child k key)))
            |> Array.map (fun (_, unit) -> 0.0, unit)
    }

    let basis (pace: Pace) : float[][] = Array.map snd pace.Strongest

    let private weight (pace: Pace) : float = max Recency (1.0 / (pace.Count + 1.0))

    /// One step of the power method on the gradients' second moment.
    let private learn (gradient: float[]) (pace: Pace) : (float * float[])[] =
        let length = Vec.norm gradient
        let gathered (own: float, unit: float[]) =
            let slope = Vec.dot unit gradient
            let sum = Vec.scale ((1.0 - Fading) * own + Independent * abs slope) unit
            Vec.addScaledInto sum sum (slope / length) gradient
            sum
        let next = orthonormal (Array.map gathered pace.Strongest)
        if next |> Array.forall (fun (own, _) -> own > 0.0 && own < infinity) then
            next
        else
            pace.Strongest

    /// The gradient, from a sketch of its departure from the usual one; and the pace with that brought up to date. The
    /// update is a quarter of what would make a constant gradient exact soonest, since these are noisy.
    let whole (sketch: Sketch) (departure: float[]) (pace: Pace) : float[] * Pace =
        if sketch.IsUnbounded then
            departure, pace
        else
            let usual = if pace.Usual.Length = 0 then Vec.zeros departure.Length else pace.Usual
            let share = float sketch.Runs / float departure.Length / 4.0
            Vec.add usual departure, { pace with Usual = Vec.addScaled usual share departure }

    /// The pace after a gradient, and the multiple of that gradient which is its step, in step lengths.
    let take (gradient: float[]) (pace: Pace) : Pace * float =
        let square = Vec.dot gradient gradient
        let counted = if pace.Power > 0.0 then min square (LongestStep * LongestStep * pace.Power) else square
        let power = pace.Power + weight pace * (counted - pace.Power)
        if square > 0.0 then
            { pace with Power = power; Count = pace.Count + 1.0; Strongest = learn gradient pace },
            -sqrt(counted / square / power)
        else
            pace, 0.0

    /// The path as a direction, once there is one.
    let heading (pace: Pace) : float[][] =
        if Vec.largest pace.Path > 0.0 then
            [| Vec.scale (1.0 / Vec.norm pace.Path) pace.Path |]
        else
            [||]

    /// Lengthens the step length while the cost still falls along the path, and shortens it once that rises.
    let adapt (slope: float) (pace: Pace) : Pace =
        let power = pace.PathPower + weight pace * (slope * slope - pace.PathPower)
        let fall = if power > 0.0 then Math.Clamp(-slope / sqrt power, -2.0, 2.0) else 0.0
        { pace with StepLength = pace.StepLength * exp (pace.Response * fall); PathPower = power }

    /// Adds a step that was taken, in lengths, to the path.
    let walked (step: float[]) (pace: Pace) : Pace =
        let inSteps = Vec.scale (1.0 / pace.StepLength) step
        {
            pace with
                Path =
                    if pace.Path.Length = 0 then
                        inSteps
                    else
                        Vec.addScaled inSteps (1.0 - 2.0 * pace.Response) pace.Path
        }

    /// The steps in which an error of this curvature, in lengths, falls by a factor of e.
    let relaxation (curvature: float) (pace: Pace) : float =
        sqrt pace.Power / (pace.StepLength * curvature)

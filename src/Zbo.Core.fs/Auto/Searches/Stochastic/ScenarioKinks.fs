/// Kinks that move with the seed, as where simulated agents switch between choices. The mean is smooth, and only
/// differences across many kinks see its curvature, so such a cost is best taken for a rough one.
[<RequireQualifiedAccess>]
module internal Zbo.Core.ScenarioKinks

open Zbo.Core.StochasticConstants

/// The roughness on a line through y that differs between scenarios, and the roughness that they share.
let private onLine (key: Key) (scales: Scales) (at: Iterate) (spacing: float) : Ask<float * float> =
    let count, box = NoiseTest.Measurement, scales.Bounds.OfY
    let direction =
        Vec.multiply (Vec.scale spacing scales.YLengths) (Sample.signs at.Answer.Length (Key.child 0 key))
        |> Array.mapi (fun j step ->
            if min (at.Answer[j] - box.Min[j]) (box.Max[j] - at.Answer[j]) > abs step * float count / 2.0 then
                step
            else
                0.0)
    let line (seed: int) =
        Surface.at Lower [| seed |] count (fun k ->
            at.Leader, Vec.addScaled at.Answer (float k - float (count - 1) / 2.0) direction)
    Ask.all (Key.seeds count (Key.child 1 key) |> Array.map line)
    |> Ask.map (fun lines ->
        let mean = Sample.mean lines
        let own =
            Vec.norm (lines |> Array.map (fun values -> NoiseTest.residual (Vec.subtract values mean)))
            / sqrt (float count)
        own, max (NoiseTest.residual mean) (NoiseTest.Cancellation * Scales.noise Lower (Vec.largest mean) scales))

let private measure (isKinked: bool) (key: Key) (scales: Scales) (at: Iterate) : Ask<float option> =
    ask {
        let! own, shared = onLine key scales at KinkSpacing
        let! closer, _ =
            if own > shared then onLine key scales at (KinkSpacing / ShorterLine) else Done(0.0, 0.0)
        return
            if closer * ShorterLine * ShorterLine > own || (isKinked && own > shared) then
                Some own
            else
                None
    }

/// Whether to look for such kinks now, once, when y has first settled.
let isDue (context: Context) (state: Averaging) : bool =
    not (state.AreKinksTested || state.IsWaiting)
    && context.Left > KinkTests * float (NoiseTest.Measurement * NoiseTest.Measurement)

/// Small steps from the start again, with the follower's cost taken as rough. None if its kinks stay where they are.
let restart (context: Context) (state: Averaging) : Ask<Averaging option> =
    let scales, first =
        state.Steps.Scales, { state.First with Adjoint = Vec.zeros state.First.Answer.Length }
    attempt {
        let! roughness =
            if scales.LowerScale.Noise.Source.IsSeeded then
                measure (Averaging.isOnKink state) context.Key scales state.Steps.At
            else
                Done None
        let noise = {
            scales.LowerScale.Noise with
                KinkRoughness = roughness
                Roughness = roughness
                IsSmooth = false
        }
        let rough = Scales.withCost Lower { scales.LowerScale with Noise = noise } scales
        let! surveyed =
            Calibration.survey (Context.part 2 context) (RoughSurveyShare * context.Left) {
                state.Steps with
                    Scales = rough
                    At = first
            }
            |> surely
        // Close differences that met a kink have made the old preconditioner far too stiff.
        let diagonal =
            Array.map2
                (fun secondDifference radius -> max secondDifference roughness / radius / radius)
                (Scales.secondDifferences Lower InY surveyed.Scales)
                (Scales.radii Lower InY surveyed.Scales)
        let steps = SmallSteps.start surveyed.Scales (Limited(diagonal, []), None) first
        return Averaging.start context first steps (Probes.meanOfFinite state.Best.Values.Uppers, 0.0) false
    }

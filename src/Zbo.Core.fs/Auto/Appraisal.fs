/// What each of Auto's strategies answers, and how good that answer is.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Appraisal

let answer (problem: Problem) (phase: Phase) : Answer =
    let at (frame: Frame) (x: float[]) (y: float[]) (value: float) (gradient: float[] option) = {
        X = x
        Y = y
        UpperValue = value
        Stationarity = gradient |> Option.map (Frame.stationarity problem frame x)
    }
    match phase with
    | Calibrating opening -> {
        X = problem.StartX
        Y = problem.StartY
        UpperValue = opening.UpperAtStart
        Stationarity = None
      }
    | Modelled state -> at state.Scales state.LeaderAt state.FollowerAt state.UpperHere state.LatestSlope
    | Smooth state -> at state.Frame state.At state.Reply.Best state.UpperAtReply state.Slope
    | Averaging state -> at state.Units state.Position state.Answer state.Value (Option.map fst state.Estimate)
    | Scattered state -> Iterates.answer problem state.Path

let frame (phase: Phase) : Frame option =
    match phase with
    | Calibrating _ -> None
    | Modelled state -> Some state.Scales
    | Smooth state -> Some state.Frame
    | Averaging state -> Some state.Units
    | Scattered state -> Some state.Gauge

let private radii (frame: Frame) (reach: Reach) : (string * float) list = [
    for name, level in [ "Upper", Upper; "Lower", Lower ] do
        $"{name}RadiusX", Frame.median frame.XLength * Reach.share frame reach (level, InX) Frame.ForwardPower
        $"{name}RadiusY", Frame.median frame.YLength * Reach.share frame reach (level, InY) Frame.ForwardPower
]

let private described (problem: Problem) (phase: Phase) : Assessment =
    let bare = Assessment.bare (answer problem phase)
    match phase with
    | Calibrating _ -> { bare with Strategy = "calibrating" }
    | Modelled state -> {
        bare with
            Strategy = "quadratic follower"
            Hypergradient = state.LatestSlope
            Parameters = radii state.Scales Map.empty
      }
    | Smooth state -> {
        bare with
            Strategy = "quasi-Newton"
            Hypergradient = state.Slope
            FollowerDistance = Some(Vec.norm (Vec.subtract state.Reply.Best state.Reply.Probed))
            Parameters =
                ("TrustRadius", state.Leader.Trust * Frame.median state.Frame.XLength)
                :: radii state.Frame Map.empty
            Warnings = state.Warnings
      }
    | Averaging state -> {
        bare with
            Strategy = "sampled Newton"
            Hypergradient = Option.map fst state.Estimate
            HypergradientError = Option.map snd state.Estimate
            FollowerDistance = state.Distance
            Parameters =
                [
                    "TrustRadius", state.TrustRadius * Frame.median state.Units.XLength
                    "RoundEvaluations", round state.Effort
                ]
                @ radii state.Units state.Widths
            Warnings = state.Concerns
      }
    | Scattered state ->
        let sum, count = state.Collected
        {
            bare with
                Strategy = "random directions"
                Hypergradient = if count > 0 then Some(Vec.scale (1.0 / float count) sum) else None
                Parameters =
                    [
                        "InnerStepShare", state.InnerPace.Throttle
                        "OuterStepShare", state.Caution * state.OuterPace.Throttle
                    ]
                    @ radii state.Gauge state.Radii
        }

let private noiseFound (texture: Texture) : NoiseFound =
    match texture.Type with
    | Noise.Seeded
    | Noise.Fresh -> { Kind = texture.Type; Size = texture.Scatter }
    | Noise.Rounded -> { Kind = Noise.Rounded; Size = texture.Roughness }
    | _ -> { Kind = Noise.Exact; Size = 0.0 }

/// The evaluations for the assessment: three for each sample of ψ where there is noise.
let reserve (budget: int64) (phase: Phase) : int =
    match frame phase with
    | Some found when Frame.isRandom found Upper || Frame.isRandom found Lower ->
        3 * int (System.Math.Clamp(budget / 100L, 2L, 200L))
    | _ -> 1

/// Measures ψ at the answer on fresh scenarios, within the evaluations allowed.
let assess (problem: Problem) (key: Key) (allowed: int) (phase: Phase) : Ask<Assessment> =
    let known = described problem phase
    let x, y = known.Answer.X, known.Answer.Y
    let sampled (frame: Frame) (reach: Reach) (w: float[]) (bias: float) =
        let count = min 200 (allowed / 3)
        let spread (values: float[]) (texture: Texture) =
            let finite = Array.filter System.Double.IsFinite values
            if finite.Length > 8 then
                { texture with Scatter = MathNet.Numerics.Statistics.Statistics.StandardDeviation finite }
            else
                texture
        ask {
            let! samples, uppers, lowers = Sampling.detailed frame reach (x, y, w) count key
            // Noise often differs between the start and the answer, and the answer's is the one to report.
            let found = noiseFound (spread uppers frame.UpperTexture), noiseFound (spread lowers frame.LowerTexture)
            let plain = Assessment.withSamples samples { known with NoiseFound = Some found }
            // A correction for y that stands clear of the noise is itself only right to first order.
            let correction = abs (Probes.meanOfFinite (Array.map2 (-) samples uppers))
            let doubt =
                bias
                + (match plain.Margin with
                   | Some margin when correction > margin -> 0.25 * correction
                   | _ -> 0.0)
            let widened (factor: float) =
                Option.map (fun error -> sqrt (error ** 2.0 + (factor * doubt) ** 2.0))
            return {
                plain with
                    StandardError = widened 1.0 plain.StandardError
                    Margin = widened 2.0 plain.Margin
            }
        }
    match phase, frame phase with
    | _, None -> Done known
    | Averaging state, Some frame -> sampled frame state.Widths state.Multiplier state.ValueBias
    | Scattered state, Some frame when allowed >= 3 -> sampled frame state.Radii state.Dual 0.0
    | Smooth state, Some frame when Frame.isRandom frame Upper || Frame.isRandom frame Lower ->
        sampled frame Map.empty state.Adjoint.Weights 0.0
    | _, Some frame ->
        let error = if frame.UpperTexture.Type.IsRounded then frame.UpperTexture.Roughness else 0.0
        let found = noiseFound frame.UpperTexture, noiseFound frame.LowerTexture
        let exact = {
            known with
                NoiseFound = Some found
                StandardError = Some error
                Margin = Some(2.0 * error)
        }
        Stencil.rows Upper (Drawn(key, min 1 allowed)) [| x, y |]
        |> Ask.map (fun rows -> Assessment.withSamples (Array.concat rows) exact)

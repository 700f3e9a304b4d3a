namespace Zbo.Core

/// The noise in each output of a level.
type internal OutputNoise = {
    /// The worst kind among the outputs; unknown until it has been tested.
    Cause: Noise
    /// The standard deviation within one scenario, the rounding error relative to the value, and the scatter between seeds.
    Within: float[]
    Rounding: float[]
    Between: float[]
    /// Some output has more noise within a scenario than double precision explains.
    IsRough: bool
}

/// `NoiseTest`'s line for all outputs at once.
[<RequireQualifiedAccess>]
module internal OutputNoise =
    let none (cause: Noise) (outputs: int) : OutputNoise = {
        Cause = cause
        Within = Vec.zeros outputs
        Rounding = Vec.zeros outputs
        Between = Vec.zeros outputs
        IsRough = false
    }

    let isRandom (noise: OutputNoise) : bool =
        noise.Cause.IsSeeded || noise.Cause.IsFresh

    /// Whether a value from a random point has too few digits to be exact.
    let looksRounded (value: float) : bool =
        NoiseTest.precisionOf [| value; 2.0 * value; 0.0 |] > NoiseTest.Epsilon

    /// Tests the noise at a point. `magnitudes` are the sizes of the outputs, with their terms that may cancel.
    let measure (domain: Domain) (level: Level) (key: Key) (point: float[]) (magnitudes: float[]) : Ask<OutputNoise> =
        let unit =
            Scales.randomStep
                (Domain.room domain point)
                (Array.create point.Length 1.0)
                (Vec.zeros point.Length)
                (Key.child 0 key)
        let along (spacing: float) (k: int) =
            Domain.advance domain point (Vec.scale (spacing * float (k + 1)) unit)
        let outputs (count: int) (at: int -> float[] * int) =
            Domain.sample domain level count at |> Ask.map Array.transpose
        let seeds, own = Key.seeds NoiseTest.Measurement (Key.child 1 key), domain.Scenarios[0]
        let residuals (lines: float[][]) =
            lines |> Array.map (NoiseTest.residual >> Attempt.finite >> Option.defaultValue 0.0)
        let isSmooth (within: float[]) =
            Array.forall2
                (fun noise size -> noise <= NoiseTest.Cancellation * NoiseTest.Epsilon * size)
                within
                magnitudes
        let scatter (values: float[]) =
            let finite = Sample.finite values in
            if (Array.distinct finite).Length > 1 then Sample.deviation finite else 0.0
        ask {
            let! mixed = outputs NoiseTest.Glance (fun k -> along NoiseTest.Spacing k, seeds[k])
            let isResolved (values: float[]) =
                (Array.distinct values).Length = values.Length && NoiseTest.precisionOf values <= NoiseTest.Epsilon
            if isSmooth (residuals mixed) && isResolved mixed[0] then
                return { none Noise.Exact magnitudes.Length with Within = residuals mixed }
            else
                let! repeated = outputs seeds.Length (fun _ -> along NoiseTest.Spacing 0, own)
                and! reseeded = outputs seeds.Length (fun k -> along NoiseTest.Spacing 0, seeds[k])
                and! close = outputs seeds.Length (fun k -> along NoiseTest.Spacing k, own)
                and! wide = outputs NoiseTest.Glance (fun k -> along NoiseTest.WidestSpacing k, own)
                let fresh, between = Array.map scatter repeated, Array.map scatter reseeded
                let within = Array.map2 max fresh (residuals close)
                let rounding = Array.map2 (fun a b -> NoiseTest.precisionOf (Array.append a b)) close wide
                let isRough = not (isSmooth within) || Array.max rounding > NoiseTest.Cancellation * NoiseTest.Epsilon
                return {
                    Cause =
                        if Array.max fresh > 0.0 then Noise.Fresh
                        elif Array.max between > 0.0 then Noise.Seeded
                        elif isRough then Noise.Rounded
                        else Noise.Exact
                    Within = within
                    Rounding = rounding
                    Between = between
                    IsRough = isRough
                }
        }

namespace Zbo.Core

open System
open MathNet.Numerics.LinearAlgebra

/// Where an estimator looks, and with which radii.
[<NoEquality; NoComparison>]
type Site = {
    /// Whose cost is probed.
    Of: Level
    /// The x at which it is probed.
    AtX: float[]
    /// The y likewise.
    AtY: float[]
    /// The radius in x (η).
    AlongX: Spread
    /// The radius in y (μ).
    AlongY: Spread
    /// The cost has no noise, so its value at the site is asked for once.
    Noiseless: bool
}

/// A mini-batch mean, and how many samples it has. Failed samples are dropped; with none left the mean is zero.
type Estimate<'T> = {
    /// The mean over the samples.
    Mean: 'T
    /// The samples that did not fail.
    Samples: int
}

/// Making sites.
[<RequireQualifiedAccess>]
module Site =
    /// A site that keeps to the problem's boxes. A radius of 0 leaves that block unmoved.
    let within (problem: Problem) (level: Level) (radiusX: float) (radiusY: float) (x: float[]) (y: float[]) : Site =
        Level.requireCost "A site" level
        Spread.requireRadius (nameof radiusX) radiusX
        Spread.requireRadius (nameof radiusY) radiusY
        for name, point, box in [ nameof x, x, Region.box problem.XRegion; nameof y, y, problem.YBox ] do
            if box |> Option.exists (fun own -> own.Min.Length <> point.Length) then
                invalidArg name $"{name} has {point.Length} entries, but its box has {box.Value.Min.Length}."
        {
            Of = level
            AtX = x
            AtY = y
            AlongX = Spread.uniform (Region.box problem.XRegion) x.Length radiusX
            AlongY = Spread.uniform problem.YBox y.Length radiusY
            Noiseless = (Problem.noise level problem).IsExact
        }

    /// A site with no bounds.
    let at (level: Level) (radiusX: float) (radiusY: float) (x: float[]) (y: float[]) : Site =
        within (Problem.from x y) level radiusX radiusY x y

/// The paper's mini-batch Gaussian estimators. Each is unbiased for a derivative of the smoothed cost, and every
/// difference uses one seed at all its points.
[<RequireQualifiedAccess>]
module Estimators =
    let private probe (signs: float list) (site: Site) (samples: int) (key: Key) : Probes =
        if samples < 1 then
            invalidArg (nameof samples) "An estimate needs at least one sample."
        {
            Key = key
            Scenario = 0
            Samples = samples
            Origin = site.AtX
            InX = site.AlongX
            InY = site.AlongY
            Pattern = [| for sign in signs -> { At = site.Of; Around = site.AtY; Sign = sign } |]
            IsOneScenario = fun _ -> site.Noiseless
        }

    /// Q(probe) − Q(site) for each sample, and the mean of Q(site).
    let internal firstDifferences (site: Site) (samples: int) (key: Key) : Ask<Probes * float[] * float> =
        let probes = probe [ 0.0; 1.0 ] site samples key
        ask {
            let! q = Probes.values probes
            let level = Probes.meanOfFinite (Array.init samples (fun i -> q[2 * i]))
            return probes, Array.init samples (fun i -> q[2 * i + 1] - q[2 * i]), level
        }

    /// (Q(+) + Q(−) − 2·Q(site)) / 2 for each sample.
    let internal secondDifferences (site: Site) (samples: int) (key: Key) : Ask<Probes * float[]> =
        let probes = probe [ 0.0; 1.0; -1.0 ] site samples key
        ask {
            let! q = Probes.values probes
            return probes, Array.init samples (fun i -> ((q[3 * i + 1] - q[3 * i]) + (q[3 * i + 2] - q[3 * i])) / 2.0)
        }

    let private gradient (block: int) (site: Site) (samples: int) (key: Key) : Ask<Estimate<float[]>> =
        ask {
            let! probes, differences, _ = firstDifferences site samples key
            return { Mean = Probes.average probes block differences; Samples = Probes.survivors differences }
        }

    let private hessianTimes
        (row: int, column: int)
        (site: Site)
        (vector: float[])
        (samples: int)
        (key: Key)
        : Ask<Estimate<float[]>> =
        let size = (if column = 0 then site.AtX else site.AtY).Length
        if vector.Length <> size then
            invalidArg (nameof vector) $"vector has {vector.Length} entries, but the block has {size} columns."
        ask {
            let! probes, curvatures = secondDifferences site samples key
            let inverse = (Probes.spreadOf probes column).Inverse
            let scaled, directions = Vec.multiply vector inverse, Probes.directions probes column
            let weigh (sample: int) (curvature: float) =
                curvature * Vec.dot (directions.Draw sample) scaled
            let outer = Probes.average probes row (Array.mapi weigh curvatures)
            let survivors = Probes.survivors curvatures
            // Stein's identity has uuᵀ − I on the diagonal blocks.
            let identity = row = column && survivors > 0
            let mean =
                if identity then
                    Vec.addWeighted outer -(Probes.meanOfFinite curvatures) inverse scaled
                else
                    outer
            return { Mean = mean; Samples = survivors }
        }

    let private hessian (row: int, column: int) (site: Site) (samples: int) (key: Key) : Ask<Estimate<Matrix<float>>> =
        let assemble (probes: Probes, curvatures: float[]) =
            let rows, columns = (Probes.spreadOf probes row).Inverse, (Probes.spreadOf probes column).Inverse
            let lefts, rights = Probes.directions probes row, Probes.directions probes column
            let sum = Array.init columns.Length (fun _ -> Vec.zeros rows.Length)
            for sample in 0 .. samples - 1 do
                if Double.IsFinite curvatures[sample] then
                    let left, right = lefts.Draw sample, rights.Draw sample
                    for j in 0 .. columns.Length - 1 do
                        Vec.addScaledInto sum[j] sum[j] (curvatures[sample] * right[j]) left
                        if row = column then
                            sum[j][j] <- sum[j][j] - curvatures[sample]
            let survivors = Probes.survivors curvatures
            let entry (i: int) (j: int) =
                sum[j][i] * rows[i] * columns[j] / float (max 1 survivors)
            {
                Mean = Matrix<float>.Build.Dense(rows.Length, columns.Length, Func<_, _, _> entry)
                Samples = survivors
            }
        secondDifferences site samples key |> Ask.map assemble

    /// The gradient in x, from two evaluations a sample.
    let gradientX (site: Site) (samples: int) (key: Key) : Ask<Estimate<float[]>> = gradient 0 site samples key

    /// The gradient in y, from two evaluations a sample.
    let gradientY (site: Site) (samples: int) (key: Key) : Ask<Estimate<float[]>> = gradient 1 site samples key

    /// The n × n Hessian block, from three evaluations a sample.
    let hessianXX (site: Site) (samples: int) (key: Key) : Ask<Estimate<Matrix<float>>> =
        hessian (0, 0) site samples key

    /// The m × m Hessian block.
    let hessianYY (site: Site) (samples: int) (key: Key) : Ask<Estimate<Matrix<float>>> =
        hessian (1, 1) site samples key

    /// The n × m cross block.
    let hessianXY (site: Site) (samples: int) (key: Key) : Ask<Estimate<Matrix<float>>> =
        hessian (0, 1) site samples key

    /// The xx block times a vector of length n, without forming the matrix.
    let hessianXXTimes (site: Site) (vector: float[]) (samples: int) (key: Key) : Ask<Estimate<float[]>> =
        hessianTimes (0, 0) site vector samples key

    /// The yy block times a vector of length m, without forming the matrix.
    let hessianYYTimes (site: Site) (vector: float[]) (samples: int) (key: Key) : Ask<Estimate<float[]>> =
        hessianTimes (1, 1) site vector samples key

    /// The cross block times a vector of length m, without forming the matrix.
    let hessianXYTimes (site: Site) (vector: float[]) (samples: int) (key: Key) : Ask<Estimate<float[]>> =
        hessianTimes (0, 1) site vector samples key

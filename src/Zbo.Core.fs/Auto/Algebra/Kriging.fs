namespace Zbo.Core

/// A Gaussian process that has been observed at some sites. Its amplitude is left to the values.
[<NoEquality; NoComparison>]
type internal Kriging = {
    Kernel: float[] -> float[] -> float
    Sites: float[][]
    /// The rows of the inverse of the covariance's Cholesky factor.
    Whitening: float[][]
}

/// Regression by a Gaussian process (Rasmussen and Williams, 2006, chapter 2).
[<RequireQualifiedAccess>]
module internal Kriging =
    /// With the variance of each site's own error. None if rounding leaves the covariance indefinite.
    let create (kernel: float[] -> float[] -> float) (errors: float[]) (sites: float[][]) : Kriging option =
        let covariance = Dense.ofDiagonal errors
        for i in 0 .. sites.Length - 1 do
            for j in 0..i do
                covariance[i][j] <- covariance[i][j] + kernel sites[i] sites[j]
                covariance[j][i] <- covariance[i][j]
        Dense.whitening covariance
        |> Option.map (fun rows -> { Kernel = kernel; Sites = sites; Whitening = rows })

    /// The covariances of a point with the sites.
    let links (kriging: Kriging) (point: float[]) : float[] =
        kriging.Sites |> Array.map (fun site -> kriging.Kernel point site)

    /// The weights whose product with a point's links is the mean there.
    let weights (kriging: Kriging) (values: float[]) : float[] =
        Dense.combine values.Length kriging.Whitening (Dense.times kriging.Whitening values)

    /// The factor on the kernel that makes the values most likely, or 1 if they are all 0.
    let amplitude (kriging: Kriging) (values: float[]) : float =
        let white = Dense.times kriging.Whitening values
        if Vec.largest white > 0.0 then Vec.dot white white / float values.Length else 1.0

    /// Their negative log likelihood then, up to a constant.
    let negativeLogLikelihood (kriging: Kriging) (values: float[]) : float =
        float values.Length / 2.0 * log (amplitude kriging values)
        - (Dense.diagonal kriging.Whitening |> Array.sumBy log)

    /// The variance at a point with these links, for an amplitude of 1.
    let variance (kriging: Kriging) (point: float[]) (links: float[]) : float =
        let mutable left = kriging.Kernel point point
        for i in 0 .. links.Length - 1 do
            let part = Vec.dotOver 0 (i + 1) kriging.Whitening[i] links
            left <- left - part * part
        max 0.0 left

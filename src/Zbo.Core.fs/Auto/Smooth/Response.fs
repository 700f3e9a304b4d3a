namespace Zbo.Core

/// How the follower's answer moves with x, as far as is known. It only supplies starting guesses.
type internal Response = {
    /// A measured row for each entry of x, or none.
    Measured: float[][]
    /// Broyden's corrections, each adding (weightsᵀ·step)·miss.
    Corrections: (float[] * float[]) list
}

/// Predicting the follower's answer.
[<RequireQualifiedAccess>]
module internal Response =
    let measured (rows: float[][]) : Response = { Measured = rows; Corrections = [] }

    /// The change in y that a step in x is expected to bring.
    let predict (frame: Frame) (step: float[]) (response: Response) : float[] =
        let known =
            Dense.combine frame.YLength.Length response.Measured (if response.Measured.Length = 0 then [||] else step)
        response.Corrections
        |> List.fold (fun sum (weights, miss) -> Vec.addScaled sum (Vec.dot weights step) miss) known

    /// Takes in a step and the change in y that it brought.
    let learn (frame: Frame) (step: float[]) (change: float[]) (response: Response) : Response =
        let weights = Array.map2 (fun s length -> s / (length * length)) step frame.XLength
        let correction =
            Vec.scale (1.0 / Vec.dot weights step) weights, Vec.subtract change (predict frame step response)
        let memory = System.Math.Clamp(1_000_000 / step.Length, 2, 40)
        if Vec.isFinite (fst correction) then
            { response with Corrections = List.truncate memory (correction :: response.Corrections) }
        else
            response

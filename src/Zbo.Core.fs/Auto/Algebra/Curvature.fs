namespace Zbo.Core

/// A step and the change of gradient along it.
type internal Secant = { Along: float[]; Change: float[] }

/// A positive definite model of a Hessian.
type internal Curvature =
    | Full of float[][]
    /// BFGS updates of a diagonal, newest first.
    | Limited of diagonal: float[] * secants: Secant list

/// Using and updating curvature models.
[<RequireQualifiedAccess>]
module internal Curvature =
    /// A matrix where that pays, and limited memory above.
    let ofDiagonal (diagonal: float[]) : Curvature =
        if diagonal.Length <= Dense.Limit then
            Full(Dense.ofDiagonal diagonal)
        else
            Limited(diagonal, [])

    /// The product with a vector. Apply it to the model once and keep the function: limited memory prepares terms.
    let times (curvature: Curvature) : float[] -> float[] =
        match curvature with
        | Full matrix -> Dense.times matrix
        | Limited(diagonal, secants) ->
            let apply (terms: (float * float[]) list) (vector: float[]) =
                let result = Vec.multiply diagonal vector
                for weight, term in terms do
                    Vec.addScaledInto result result (weight * Vec.dot term vector) term
                result
            let extend (secant: Secant) (terms: (float * float[]) list) =
                let predicted = apply terms secant.Along
                let secantCurvature = Vec.dot predicted secant.Along
                if secantCurvature > 0.0 then
                    (1.0 / Vec.dot secant.Change secant.Along, secant.Change)
                    :: (-1.0 / secantCurvature, predicted)
                    :: terms
                else
                    terms
            let terms = lazy (List.foldBack extend secants [])
            fun vector -> apply terms.Value vector

    /// vᵀBv.
    let along (curvature: Curvature) (vector: float[]) : float = Vec.dot vector (times curvature vector)

    /// A matrix's diagonal, or the one that limited memory starts from.
    let diagonal (curvature: Curvature) : float[] =
        match curvature with
        | Full matrix -> Dense.diagonal matrix
        | Limited(diagonal, _) -> diagonal

    /// The model as a matrix, if it is small enough for one.
    let toFull (curvature: Curvature) : Curvature option =
        let size, multiply = (diagonal curvature).Length, times curvature
        if size > Dense.Limit then
            None
        else
            Some(Full(Dense.ofDiagonal (Array.create size 1.0) |> Array.map multiply))

    let scale (factor: float) (curvature: Curvature) : Curvature =
        match curvature with
        | Full matrix -> Full(Array.map (Vec.scale factor) matrix)
        | Limited(diagonal, secants) ->
            Limited(
                Vec.scale factor diagonal,
                secants |> List.map (fun secant -> { secant with Change = Vec.scale factor secant.Change })
            )

    /// The two-loop recursion of L-BFGS.
    let rec private inverse (diagonal: float[]) (secants: Secant list) (right: float[]) : float[] =
        match secants with
        | [] -> Vec.divide right diagonal
        | { Along = s; Change = y } :: older ->
            let a = Vec.dot s right / Vec.dot s y
            let inner = inverse diagonal older (Vec.addScaled right -a y)
            Vec.addScaled inner (a - Vec.dot y inner / Vec.dot s y) s

    let private conjugateGradients
        (multiply: float[] -> float[])
        (precondition: float[] -> float[])
        (right: float[])
        : float[] =
        let first = precondition right
        let enough = 1e-12 * Vec.dot right first
        let rec from (left: int) (solution: float[]) (residual: float[]) (direction: float[]) (size: float) =
            let product = multiply direction
            let secantCurvature = Vec.dot direction product
            if left = 0 || not (size > enough && secantCurvature > 0.0) then
                solution
            else
                let next = Vec.addScaled residual (-size / secantCurvature) product
                let smoothed = precondition next
                let nextSize = Vec.dot next smoothed
                let turned = Vec.addScaled smoothed (nextSize / size) direction
                from (left - 1) (Vec.addScaled solution (size / secantCurvature) direction) next turned nextSize
        from 60 (Vec.zeros right.Length) right first (Vec.dot right first)

    /// Solves with the model on the free variables. The solutions are zero on the others.
    let solver (free: bool[]) (curvature: Curvature) : float[] -> float[] =
        match curvature with
        | Full matrix -> Dense.solver free matrix
        | Limited(diagonal, secants) when Array.forall id free -> inverse diagonal secants
        | Limited(diagonal, secants) ->
            Dense.masked free
            >> conjugateGradients (times curvature >> Dense.masked free) (inverse diagonal secants >> Dense.masked free)

    /// A direction in which the model is soft, among the variables off their bounds: inverse iteration from a random one.
    let softest (curvature: Curvature) (lengths: float[]) (point: float[]) (box: Box) (key: Key) : float[] =
        let solve = solver (Box.inside box point) curvature
        let again (direction: float[]) (_: int) =
            let inLengths = Vec.divide direction lengths
            if Vec.largest inLengths > 0.0 then
                solve (Vec.divide (Vec.scale (1.0 / Vec.norm inLengths) inLengths) lengths)
            else
                direction
        List.fold again (Vec.multiply lengths (Sample.signs point.Length key)) [ 1..5 ]

    let private memory (size: int) : int =
        System.Math.Clamp(Dense.MostHeld / size, 3, 40)

    /// The BFGS update. A secant without positive curvature is blended with the model's own (Powell's damping).
    let update (along: float[]) (change: float[]) (curvature: Curvature) : Curvature =
        let predicted = times curvature along
        let expected, seen = Vec.dot along predicted, Vec.dot along change
        let change =
            if seen > 1e-8 * expected then
                change
            else
                Vec.between predicted change (0.8 * expected / (expected - seen))
        let secantCurvature = Vec.dot along change
        match curvature with
        | _ when
            not (
                expected > 0.0
                && secantCurvature > 0.0
                && Vec.dot change change / secantCurvature < infinity
                && expected < infinity
            )
            ->
            curvature
        | Full matrix ->
            let updated (i: int) (row: float[]) =
                Vec.addScaled
                    (Vec.addScaled row (change[i] / secantCurvature) change)
                    (-predicted[i] / expected)
                    predicted
            Full(Array.mapi updated matrix)
        | Limited(diagonal, secants) ->
            Limited(diagonal, List.truncate (memory diagonal.Length) ({ Along = along; Change = change } :: secants))

    /// Gives a limited model's diagonal the size that its newest secant shows.
    let resize (curvature: Curvature) : Curvature =
        match curvature with
        | Limited(diagonal, ({ Along = s; Change = y } :: _ as secants)) ->
            let stiff = Vec.dot y (Vec.divide y diagonal) / Vec.dot s y
            let soft = Vec.dot s y / Vec.dot s (Vec.multiply diagonal s)
            Limited(Vec.scale (sqrt (stiff * soft)) diagonal, secants)
        | _ -> curvature

    /// Keeps the correlations, and takes a newly measured diagonal.
    let withDiagonal (diagonal: float[]) (curvature: Curvature) : Curvature =
        match curvature with
        | Full matrix -> Full(Dense.scaled (diagonal |> Array.mapi (fun i d -> sqrt (d / abs (matrix[i][i])))) matrix)
        | Limited(_, secants) -> Limited(diagonal, secants)

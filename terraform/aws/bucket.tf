# The package, the configuration and the secrets reach the hosts through a private bucket.

resource "aws_s3_bucket" "files" {
  region        = module.plan.home_region
  bucket_prefix = "dpaxos-"
}

resource "aws_s3_bucket_public_access_block" "files" {
  region                  = aws_s3_bucket.files.region
  bucket                  = aws_s3_bucket.files.id
  block_public_acls       = true
  block_public_policy     = true
  ignore_public_acls      = true
  restrict_public_buckets = true
}

resource "aws_s3_object" "file" {
  for_each               = module.plan.objects
  region                 = aws_s3_bucket.files.region
  bucket                 = aws_s3_bucket_public_access_block.files.bucket
  key                    = each.key
  source                 = each.value.source
  content                = each.value.content
  source_hash            = each.value.revision
  server_side_encryption = "AES256"
}

resource "aws_iam_role" "host" {
  for_each    = local.roles
  name_prefix = "dpaxos-${each.key}-"
  assume_role_policy = jsonencode({
    Version   = "2012-10-17"
    Statement = [{ Effect = "Allow", Action = "sts:AssumeRole", Principal = { Service = "ec2.amazonaws.com" } }]
  })
}

# A node cannot fetch the operator's password, nor a load generator the peers' password or the servers' key.
resource "aws_iam_role_policy" "fetch" {
  for_each = local.roles
  name     = "fetch"
  role     = aws_iam_role.host[each.key].name
  policy = jsonencode({
    Version = "2012-10-17"
    Statement = [{
      Effect   = "Allow"
      Action   = "s3:GetObject"
      Resource = [for folder in ["all", each.key] : "${aws_s3_bucket.files.arn}/${folder}/*"]
    }]
  })
}

resource "aws_iam_instance_profile" "host" {
  for_each    = local.roles
  name_prefix = "dpaxos-${each.key}-"
  role        = aws_iam_role.host[each.key].name
}
